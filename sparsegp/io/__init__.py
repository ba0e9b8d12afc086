"""Reading series from files, and writing predictions and models.

`read_series` goes bytes (source) -> cells (formats, dialect, text_table) ->
roles (roles, columns) -> arrays (times, dates, numbers). It is loaded on first use, as it brings
pyarrow with it.
"""

from typing import TYPE_CHECKING, Any

from .axis import TimeAxis
from .options import ReadOptions

if TYPE_CHECKING:
    from ._targets import read_targets
    from .series import Series, read_series

__all__ = ["ReadOptions", "Series", "TimeAxis", "read_series", "read_targets"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        from . import _targets, series

        return getattr(_targets if name == "read_targets" else series, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
