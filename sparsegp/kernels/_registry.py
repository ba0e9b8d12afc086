"""The kernels that text can name: ours, those that a program defines, and those of plug-ins."""

from typing import Any

from ..errors import InputError

ENTRY_POINT_GROUP = "sparsegp.kernels"

_BUILT_IN: dict[str, Any] = {}
_DEFINED: list[Any] = []


def add_built_in(*kernels: Any, prefix: str = "") -> None:
    _BUILT_IN.update({prefix + kernel.__name__: kernel for kernel in kernels})


def register(kernel: Any) -> None:
    name = kernel.__name__
    if name.lower() in map(str.lower, _BUILT_IN):
        raise InputError(
            f"sparsegp has its own kernel {name}, and a saved model could not tell the two apart; "
            f"give yours another name, such as My{name}"
        )
    _DEFINED.append(kernel)


def lookup(name: str) -> Any:
    """The class, or None. Within one module the latest definition counts, as in a notebook."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    if not any(kernel.__name__ == name for kernel in _DEFINED):
        from importlib.metadata import entry_points

        for plug_in in entry_points(group=ENTRY_POINT_GROUP, name=name):
            plug_in.load()
    # A spawned process knows the main module under a second name.
    homes = {
        k.__module__.replace("__mp_main__", "__main__"): k for k in _DEFINED if k.__name__ == name
    }
    if len(homes) > 1:
        raise InputError(f"{' and '.join(homes)} each define a kernel {name}; rename one of them")
    return next(iter(homes.values()), None)


def names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, *(kernel.__name__ for kernel in _DEFINED)]))
