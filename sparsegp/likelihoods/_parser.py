"""Likelihoods from text."""

import ast
import re
from typing import Any

from .._data.scalars import quoted
from ..errors import InputError
from ..kernels.parameters import Parameter, fixed
from ._base import DEFINED, Likelihood
from ._counts import Bernoulli, Binomial, NegativeBinomial, Poisson
from ._student import StudentT

_BUILT_IN: dict[str, type[Likelihood]] = {
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "bernoulli": Bernoulli,
    "binomial": Binomial,
    "student-t": StudentT,
}
NAMES = tuple(_BUILT_IN)
"""Of the built-in likelihoods, as `parse` and the command line take them."""

_CALL = re.compile(r"([\w-]+)\s*(\(.{0,500}\))?", re.DOTALL)


def parse(text: str) -> Likelihood:
    """Read a likelihood from text, such as its `repr`. Nothing is evaluated.

    Args:
        text: Such as "poisson", "student-t(degrees=fixed(4))" or "NegativeBinomial(0.2)". A class
            of your own goes by its name, once it is defined.

    Returns:
        The likelihood.
    """
    call = _CALL.fullmatch(text.strip()) if isinstance(text, str) else None
    kind = _named(call[1]) if call else None
    if not (call and kind):
        raise InputError(
            f"there is no likelihood {quoted(text)}; write one of {', '.join(NAMES)}, or first "
            "import the module that defines yours"
        )
    try:
        tree: Any = ast.parse(f"f{call[2] or '()'}", mode="eval").body
        values = [_parameter(node) for node in tree.args]
        named = {each.arg: _parameter(each.value) for each in tree.keywords}
        if isinstance(tree.func, ast.Name) and len(named) == len(tree.keywords):
            return kind(*values, **named)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, AttributeError):
        pass
    raise InputError(
        f"cannot read the likelihood {quoted(text)}; write {call[1]}({', '.join(kind.defaults)}), "
        "with a number or fixed(number) for any parameter"
    )


def _named(name: str) -> type[Likelihood] | None:
    """Among a program's own, the latest definition counts, as in a notebook."""
    own = [kind for kind in DEFINED if kind.__name__ == name]
    spelt = {key.replace("-", ""): kind for key, kind in _BUILT_IN.items()}
    built_in = spelt.get(re.sub("[-_]", "", name.lower()))
    if built_in and any(kind is not built_in for kind in own):
        raise InputError(
            f"sparsegp has its own likelihood {name}, and text cannot tell the two apart; give "
            f"yours another name, such as My{name}"
        )
    return built_in or (own[-1] if own else None)


def _parameter(node: ast.expr) -> Parameter:
    match node:
        case ast.Call(func=ast.Name(id="fixed"), args=[value], keywords=[]):
            return fixed(ast.literal_eval(value))
    return ast.literal_eval(node)
