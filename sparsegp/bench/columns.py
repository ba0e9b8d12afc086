"""The columns that a report can show: their headings, and how their values are written."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .cells import SHOWN
from .verify import BOUNDS

UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6}


def plain(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:g}" if isinstance(value, float) else str(value)


def number(value: float) -> str:
    """Three significant digits."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    value = float(f"{value:.3g}")
    if abs(value) < 1e-3:
        return f"{value:.1e}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def unit_for(seconds: float) -> str:
    return next((unit for unit, size in UNITS.items() if seconds >= 0.9995 * size), "µs")


def duration(seconds: float) -> str:
    unit = unit_for(seconds)
    return f"{number(seconds / UNITS[unit])} {unit}"


class Column(NamedTuple):
    heading: str
    write: Callable[[Any], str] = plain
    numeric: bool = False


def _measure(heading: str, write: Callable[[Any], str] = number) -> Column:
    return Column(heading, write, numeric=True)


_STAGES = {
    "cpu": "CPU time",
    "assembly": "assembly",
    "check": "input check",
    "analysis": "analysis",
    "factorization": "factorisation",
    "estimate": "condition and growth",
    "solution": "solve",
    "inverse_diagonal": "inverse diagonal",
    "logdet": "log det",
    "trace": "trace",
    "estimated": "estimated time",
    "library": "library",
    "helper": "helper",
    "python": "Python",
    "ours": "ours",
    "sweep": "slowest sweep",
    "boundary": "boundaries",
    "critical_path": "critical path",
    "import": "import",
    "opening": "opening",
    "partition": "cost per partition",
    "coordination": "coordination per partition",
    "projection": "projected time",
}

COLUMNS = {
    **{name: Column(name) for name in ("sweep", *SHOWN, "status", "detail", "reference")},
    **{name: Column(name) for name in ("backend", "borrowed", "projected", "warning", "warned")},
    **{name: _measure(name, plain) for name in ("n", "block", "segments", "threads", "b")},
    **{name: _measure(name, plain) for name in ("points", "parameters", "unknowns", "nonzeros")},
    **{name: _measure(name, plain) for name in ("lanes", "cores", "samples")},
    **{f"{name}_seconds": _measure(heading, duration) for name, heading in _STAGES.items()},
    **{
        f"error_{name}": _measure(f"error of {name.replace('_', ' ')}", "{:.0e}".format)
        for name in BOUNDS
    },
    "noise": _measure("noise variance", plain),
    "step": _measure("mean step", plain),
    "worker": Column("work done by"),
    "used_form": Column("form used"),
    "used_ordering": Column("ordering used"),
    "kind": Column("kind"),
    "negative": _measure("negative eigenvalues", plain),
    "factor_entries": _measure("entries of the factor", plain),
    "condition": _measure("condition estimate", "{:.1e}".format),
    "backward_error": _measure("backward error", "{:.0e}".format),
    "bound_by": Column("limit"),
    "seconds": _measure("time", duration),
    "spread": _measure("spread", "{:.0%}".format),
    "ns_per_point": _measure("ns a point"),
    "memory_mb": _measure("peak MB", "{:,.1f}".format),
    "rank_memory_mb": Column("peak MB by rank", lambda each: ", ".join(map("{:.1f}".format, each))),
    "other_load": _measure("cores used by others", "{:.1f}".format),
    "error": _measure("error", "{:.0e}".format),
    "ours_over_library": _measure("ours / library"),
    "array_bytes": _measure("our arrays, in b² bytes a point"),
    "inverse_in_factorizations": _measure("inverse / factorisation"),
    "gflops": _measure("GFLOP/s"),
    "gb_per_second": _measure("GB/s"),
    "times_limit": _measure("time / limit"),
    "share_of_product": _measure("rate of factor and inverse / matrix product's"),
    "logdet": _measure("value of log det", "{:.12g}".format),
    "optimum": _measure("log p", "{:.2f}".format),
    "rmse": _measure("RMSE"),
    "coverage": _measure("inside the 95% band", "{:.0%}".format),
    "scored": _measure("rows scored", plain),
    "partitions": _measure("partitions", plain),
    "partition_rows": _measure("rows per partition", plain),
    "process_peak_mb": _measure("peak MB of a process", "{:,.0f}".format),
    "fits": _measure("series", plain),
    "converged_fits": _measure("converged", plain),
}
