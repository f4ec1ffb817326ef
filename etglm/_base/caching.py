"""Values that are worked out when first read."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as cached_property  # noqa: TID251
else:

    class cached_property(functools.cached_property):  # noqa: TID251
        """`functools.cached_property` without the lock that it has before Python 3.12.

        That lock is shared by all instances, so two threads that read two properties in opposite
        orders would wait for each other for ever. At worst, a value is now computed twice.
        """

        def __init__(self, func: Callable[[Any], Any]) -> None:
            super().__init__(func)
            self.lock = nullcontext()
