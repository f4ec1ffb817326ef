"""Plots. Importing this package is the only thing that needs matplotlib."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plotting needs matplotlib, which is in the 'plot' extra, etglm[plot]. In a copy of "
        "etglm's source run: pip install '.[plot]'. Or run: pip install matplotlib"
    ) from error
