"""The numbers, labels and lists of the text form. `parser` builds kernels from them.

value    = scalar | "[" [scalar {"," scalar} [","]] "]"
by_label = "{" [entry {"," entry} [","]] "}" | "[" [LABEL {"," LABEL} [","]] "]"
entry    = LABEL [(":" | "=") scalar]
scalar   = NUMBER | "fixed" "(" NUMBER ")" | "None"

A LABEL is a Python string, or bare text without quotes, brackets, commas, colons or equals signs.
"""

import ast
import re
from typing import Any, NoReturn

from .._data.scalars import quoted
from ..errors import InputError
from .parameters import Parameter, fixed

_ESCAPE = (
    r"""\\(?:[\\'"abfnrtv]|x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4})"""
)
STRING = re.compile(rf"""'(?:[^'\\]|{_ESCAPE})*+'|"(?:[^"\\]|{_ESCAPE})*+\"""")
_BARE = re.compile(r"""[^'"()\[\]{},:=]+""")
_SPACE = re.compile(r"\s*")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)


def double_quoted(text: str) -> str:
    """The same notation with every label in double quotes, which read better in a shell."""

    def requoted(label: re.Match[str]) -> str:
        plain = label[0][0] == "'" and '"' not in label[0]
        return f'"{label[0][1:-1]}"' if plain else label[0]

    return STRING.sub(requoted, text)


class Reader:
    """A place in `text`. Errors call the text `what`."""

    def __init__(self, text: str, what: str) -> None:
        self.text, self.what = text, what
        self.move_to(0)

    @property
    def ended(self) -> bool:
        return self.position == len(self.text)

    def move_to(self, position: int) -> None:
        space = _SPACE.match(self.text, position)
        self.position = space.end() if space else position

    def fail(self, problem: str, position: int | None = None) -> NoReturn:
        position = self.position if position is None else position
        ahead = self.text[position : position + 20]
        place = f"character {position + 1} ({ahead!r})" if ahead else "the end"
        raise InputError(f"cannot read {self.what} at {place}: {problem}")

    def accept(self, literal: str) -> bool:
        found = self.text.startswith(literal, self.position)
        if found:
            self.move_to(self.position + len(literal))
        return found

    def expect(self, literal: str) -> None:
        if not self.accept(literal):
            self.fail(f"expected {literal!r}")

    def token(self, pattern: re.Pattern[str], wanted: str) -> str:
        match = pattern.match(self.text, self.position)
        if not match:
            self.fail(f"expected {wanted}")
        self.move_to(match.end())
        return match.group()

    def value(self) -> Any:
        if not self.accept("["):
            return self.scalar()
        items = []
        while not self.accept("]"):
            items.append(self.scalar())
            if not self.accept(","):
                self.expect("]")
                break
        return items

    def by_label(self) -> dict[str, Parameter]:
        for opening, closing in ("{}", "[]"):
            if self.accept(opening):
                found = self.entries(closing)
                self.expect(closing)
                return found
        self.fail('expected values by label, as in {"rv": 1, "bis": None}')

    def entries(self, closing: str = "}") -> dict[str, Parameter]:
        """A label without a value is unstated."""
        found: dict[str, Parameter] = {}
        while not (self.ended or self.text.startswith(closing, self.position)):
            start, label = self.position, self.label()
            if label in found:
                self.fail(f"the label {quoted(label)} is given twice", start)
            stated = closing != "]" and (self.accept(":") or self.accept("="))
            found[label] = self.scalar() if stated else None
            if not self.accept(","):
                break
        return found

    def label(self) -> str:
        if not self.text.startswith(("'", '"'), self.position):
            return self.token(_BARE, 'a label, such as "rv"').rstrip()
        text = self.token(STRING, r"a label with its closing quote; write a backslash as \\")
        return re.sub(_ESCAPE, lambda escape: ast.literal_eval(f'"{escape[0]}"'), text[1:-1])

    def scalar(self) -> Any:
        if self.accept("None"):
            return None
        if not self.accept("fixed"):
            return self.number()
        self.expect("(")
        number = self.number()
        self.expect(")")
        return fixed(number)

    def number(self) -> float:
        digits = self.token(_NUMBER, "a number")
        return int(digits) if digits.isdigit() and len(digits) < 16 else float(digits)
