"""Reads the notation that `str(kernel)` writes. Nothing is evaluated.

sum      = product {"+" product}
product  = atom {"*" atom}
atom     = "(" sum ")" | NAME "(" [NAME "=" value {"," NAME "=" value} [","]] ")" | shared
shared   = "Shared" "(" ["kernel" "="] sum {"," [NAME "="] by_label} [","] ")"

`_notation` has the values.
"""

import re
from collections.abc import Callable
from typing import Any

from .._data.limits import MAX_EXPRESSION_LENGTH, MAX_NESTING
from ..errors import InputError
from . import _registry
from ._attachment import REFERENCE, Attachment
from ._carma import CARMA
from ._celerite import Celerite
from ._notation import Reader
from ._shared import Shared
from .anchored import IntegratedWiener, Linear, Wiener
from .base import Kernel, Product, Sum
from .periodic import Periodic, QuasiPeriodic
from .stationary import RBF, SHO, Constant, Cosine, Matern12, Matern32, Matern52, Matern72

_registry.add_built_in(
    *(Matern12, Matern32, Matern52, Matern72, RBF, Periodic, QuasiPeriodic),
    *(Cosine, SHO, Constant, Linear, Wiener, IntegratedWiener, Celerite, CARMA, Shared),
)

_NAME = re.compile(r"[^\W\d]\w*")
_KERNEL_NAME = re.compile(r"(spatial\.)?" + _NAME.pattern)
_LOADINGS = ("weights", "slopes")


def parse(text: str) -> Kernel:
    """The kernel that `text` spells, such as "Matern32(lengthscale=2) + RBF(lengthscale=50)".

    Args:
        text: Kernels with keyword arguments, joined by + and *, as `str(kernel)` writes them.
            `Shared` takes its kernel first, as in `Shared(SHO(), weights={"rv": 1, "bis": None})`.

    Returns:
        The kernel. No code in the text is run.
    """
    if not isinstance(text, str):
        raise InputError(f"a kernel expression must be a string, got {type(text).__name__}")
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"the kernel expression is over {MAX_EXPRESSION_LENGTH} characters long")
    reader = _KernelReader(text, "the kernel")
    kernel = reader.sum(0)
    if not reader.ended:
        reader.fail("expected + or * between kernels")
    return kernel


class _KernelReader(Reader):
    def sum(self, depth: int) -> Kernel:
        return self.joined("+", Sum, lambda: self.joined("*", Product, lambda: self.atom(depth)))

    def joined(
        self, sign: str, combine: Callable[..., Kernel], part: Callable[[], Kernel]
    ) -> Kernel:
        parts = [part()]
        while self.accept(sign):
            parts.append(part())
        return combine(*parts) if len(parts) > 1 else parts[0]

    def nested(self, depth: int) -> Kernel:
        if depth == MAX_NESTING:
            self.fail(f"brackets nest over {MAX_NESTING} deep")
        return self.sum(depth + 1)

    def atom(self, depth: int) -> Kernel:
        if self.accept("("):
            inner = self.nested(depth)
            self.expect(")")
            return inner
        start = self.position
        name = self.token(_KERNEL_NAME, "a kernel, such as Matern32(lengthscale=2)")
        kernel = _registry.lookup(name)
        if kernel is None:
            self.fail(
                f"no kernel is called {name[:40]}; choose from {', '.join(_registry.names())}, or "
                "first import the module that defines it",
                start,
            )
        self.expect("(")
        if kernel is Shared:
            return self.shared(depth)
        arguments = self.arguments(name, kernel._keywords())
        if kernel is CARMA and len(arguments) < 2:
            self.fail("CARMA needs both lists, as in CARMA(ar=[None, None], ma=[None])", start)
        for needed in {"neighbours", "matrix"}.intersection(kernel._keywords()) - set(arguments):
            self.fail(f"{name} needs its {needed}; build it in Python, or use --neighbours", start)
        return kernel(**arguments)

    def setting(self) -> Any:
        """A value, a word in quotes, or the reference to an `Attachment`."""
        start = self.position
        if self.text.startswith(("'", '"'), start):
            return self.label()
        if not self.text.startswith("<", start):
            return self.value()
        found = Attachment.alive.get(self.token(REFERENCE, "a closing >"))
        if found is None:
            self.fail("text only refers to a graph or a mesh; build this field in Python", start)
        return found

    def arguments(self, kernel: str, known: tuple[str, ...]) -> dict[str, Any]:
        arguments: dict[str, Any] = {}
        while not self.accept(")"):
            start = self.position
            name = self.token(_NAME, f"')' or a keyword, such as {(*known, 'variance')[0]}=1")
            if name not in known:
                self.fail(f"{kernel} has no {name[:40]}; it takes {', '.join(known)}", start)
            if name in arguments:
                self.fail(f"{name} is given twice", start)
            self.expect("=")
            arguments[name] = self.setting()
            if not self.accept(","):
                self.expect(")")
                break
        return arguments

    def shared(self, depth: int) -> Kernel:
        start = self.position
        if not (self.accept("kernel") and self.accept("=")):
            self.move_to(start)
        if self.text.startswith((*_LOADINGS, ")"), self.position):
            self.fail('Shared takes a kernel first, as in Shared(Matern32(), weights={"rv": 1})')
        kernel, loadings = self.nested(depth), dict[str, Any]()
        while self.accept(",") and not self.text.startswith(")", self.position):
            start, name = self.position, _LOADINGS[bool(loadings)]
            if not self.text.startswith(("{", "["), start):
                name = self.token(_NAME, "weights= or slopes=")
                if name not in _LOADINGS:
                    self.fail(f"Shared has no {name[:40]}; it takes weights, slopes", start)
                self.expect("=")
            if name in loadings:
                self.fail(f"{name} is given twice", start)
            loadings[name] = None if self.accept("None") else self.by_label()
        self.expect(")")
        return Shared(kernel, **loadings)
