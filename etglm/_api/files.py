"""Saving a result to a file, and loading it."""

import copyreg
import os
import pickle
from pathlib import Path
from typing import IO

from etglm._base.types import Foreign

File = str | os.PathLike[str] | IO[bytes]


class Storable:
    """Pickled by the reducer that the storage wing registers for its class."""

    def __reduce__(self) -> str | tuple[Foreign, ...]:
        reducers = copyreg.dispatch_table
        return next(reducers[cls] for cls in type(self).__mro__ if cls in reducers)(self)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Pickle this to a path or a binary file, for `etglm.load` in this or any later release.

        `remove_data` is statsmodels' argument and changes nothing: a density is stored without its
        rows anyway, and a regression needs its two columns.
        """
        stored = pickle.dumps(self, 5)  # first, so that a failure leaves an old file whole
        if isinstance(fname, str | os.PathLike):
            Path(fname).expanduser().write_bytes(stored)
        else:
            _opened(fname, "write").write(stored)


def load(fname: File) -> Foreign:
    """Read a result that `save` or `pickle` wrote, from a path or a binary file.

    A pickle can run code, so load only what you trust.

    Examples
    --------
    >>> import io, etglm
    >>> file = io.BytesIO()
    >>> etglm.fit("~ waiting", etglm.datasets.faithful()).save(file)
    >>> etglm.load(io.BytesIO(file.getvalue())).nobs
    272
    """
    if isinstance(fname, str | os.PathLike):
        with Path(fname).expanduser().open("rb") as file:
            return load(file)
    try:
        return pickle.load(_opened(fname, "read"))
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(
            f"{getattr(fname, 'name', 'The file')} is not a whole pickle ({error}). load() opens "
            "what save() wrote; read a table of data with pandas."
        ) from error


def _opened(file: Foreign, method: str) -> Foreign:
    if not hasattr(file, method) or hasattr(file, "encoding"):
        raise TypeError(
            f"fname must be a path, or a file opened with mode '{method[0]}b', but is {file!r}."
        )
    return file
