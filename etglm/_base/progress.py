"""Progress bars for long loops."""

import sys
from collections.abc import Iterable

from etglm._base.types import T


def progress(items: Iterable[T], description: str) -> Iterable[T]:
    """Show a bar once the loop has run for a second, and only to a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    if not (notebook or (sys.stderr is not None and sys.stderr.isatty())):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=description, delay=1, leave=False)
