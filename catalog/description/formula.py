"""A calculated tag's `formula`: arithmetic on other tags, which is parsed and never run as code.

sum     = product {("+" | "-") product}
product = factor {("*" | "/") factor}
factor  = ("+" | "-") factor | number | "{" tag "}" | "(" sum ")" | name "(" sum {"," sum} ")"
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

# Room for an index over a nine-point grid whose tags have long names.
MAX_CHARACTERS = 4000
# Numbers, tags and operations: each is a pass over all of a chunk's samples.
MAX_TERMS = 500
# Brackets, functions and signs within each other.
MAX_DEPTH = 20

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "mean": lambda *values: sum(values) / len(values),
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_TOKEN = re.compile(
    r"(?P<tag>\{(?:[^{}]|\{[^{}]*\})*\})"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)|\*\*|\S"
)
_ALLOWED = "Use numbers, tags in braces, + - * /, brackets, abs, min, max and mean."
_REMEDIES = {
    "^": "There are no powers: write a square as {A} * {A}.",
    "**": "There are no powers: write a square as {A} * {A}.",
    ",": "Write decimals with a point.",
    "{": "Close the tag's name with }.",
}

_Term = float | str | tuple[Callable[..., Any], int]
"""A number, a tag, or an operation with the number of values that it takes."""


@dataclass(frozen=True)
class Formula:
    """A parsed formula, in reverse Polish order."""

    terms: tuple[_Term, ...]

    @property
    def operands(self) -> list[str]:
        """The tags in braces, each once."""
        return list(dict.fromkeys(term for term in self.terms if isinstance(term, str)))

    def evaluate(self, values: Mapping[str, NDArray[Any]]) -> NDArray[np.float64]:
        """Return its value for each sample: NaN where an operand is, or any step is not finite."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for term in self.terms:
                if isinstance(term, tuple):
                    operation, count = term
                    result = operation(*stack[-count:])
                    stack[-count:] = [np.where(np.isfinite(result), result, np.nan)]
                else:
                    stack.append(np.asarray(values[term] if isinstance(term, str) else term, float))
        return stack[0]


@lru_cache(maxsize=4096)
def parse_formula(text: str) -> Formula:
    """Parse a formula, or raise a ValueError that says where it is wrong."""
    if len(text) > MAX_CHARACTERS:
        _too_large(f"is longer than {MAX_CHARACTERS} characters")
    formula = _FormulaParser(text).parse()
    if len(formula.terms) > MAX_TERMS:
        _too_large(f"has more than {MAX_TERMS} numbers, tags and operations")
    if not formula.operands:
        raise ValueError('the formula reads no tag. Name one in braces, as in "{GOB_WEIGHT} * 2".')
    return formula


def in_order(formulas: Mapping[str, str]) -> dict[str, Formula]:
    """Return the parsed formulas of some tags, each after those that it reads."""
    parsed = {tag: parse_formula(text) for tag, text in formulas.items()}
    graph = TopologicalSorter({tag: formula.operands for tag, formula in parsed.items()})
    try:
        return {tag: parsed[tag] for tag in graph.static_order() if tag in parsed}
    except CycleError as error:
        first, *others = map(repr, reversed(error.args[1]))
        path = ", which reads ".join(others if len(others) < 6 else [*others[:4], "...", first])
        raise ValueError(
            f"the formulas form a circle: {first} reads {path}. Change one of them. To use an "
            "export's column of that name, give it to another tag with `column`."
        ) from None


def operands_of(formulas: Mapping[str, Formula], tags: set[str]) -> set[str]:
    """Return all that some tags are calculated from, be it through other formulas."""
    found: set[str] = set()
    for name, formula in reversed(list(formulas.items())):
        if name in tags or name in found:
            found.update(formula.operands)
    return found


def _too_large(how: str) -> NoReturn:
    raise ValueError(f"the formula {how}. Make a part of it a calculated tag of its own.")


class _FormulaParser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self._left = list(_TOKEN.finditer(text))[::-1]
        self._terms: list[_Term] = []

    def parse(self) -> Formula:
        self._sum(0)
        if self._left:
            self._refuse("an operator")
        return Formula(tuple(self._terms))

    def _sum(self, depth: int) -> None:
        self._product(depth)
        while sign := self._take("+", "-"):
            self._product(depth)
            self._terms.append((_OPERATORS[sign], 2))

    def _product(self, depth: int) -> None:
        self._factor(depth)
        while sign := self._take("*", "/"):
            self._factor(depth)
            self._terms.append((_OPERATORS[sign], 2))

    def _factor(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            _too_large(f"is nested more than {MAX_DEPTH} deep")
        kind, text = (self._left[-1].lastgroup, self._left[-1][0]) if self._left else (None, "")
        if sign := self._take("+", "-"):
            self._factor(depth + 1)
            self._terms += [(np.negative, 1)] if sign == "-" else []
        elif self._take("("):
            self._sum(depth + 1)
            self._expect(")")
        elif name := self._take(*_FUNCTIONS):
            self._call(name, depth + 1)
        elif kind == "tag" and (tag := text[1:-1].strip()):
            self._terms.append(tag)
            self._left.pop()
        elif kind == "number" and math.isfinite(float(text)):
            self._terms.append(float(text))
            self._left.pop()
        else:
            self._refuse("a number or a tag in braces")

    def _call(self, name: str, depth: int) -> None:
        self._expect("(")
        self._sum(depth)
        count = 1
        while self._take(","):
            self._sum(depth)
            count += 1
        self._expect(")")
        if (name == "abs") != (count == 1):
            # mean({A}) could be taken for a mean over time.
            takes = "one value" if name == "abs" else "two values or more, of the same sample"
            raise ValueError(f"{name} takes {takes}, and has {count}. Check its commas.")
        self._terms.append((_FUNCTIONS[name], count))

    def _take(self, *wanted: str) -> str | None:
        found = self._left[-1][0].lower() if self._left else None
        if found not in wanted:
            return None
        self._left.pop()
        return found

    def _expect(self, bracket: str) -> None:
        if not self._take(bracket):
            self._refuse(repr(bracket))

    def _refuse(self, wanted: str) -> NoReturn:
        if not self._left:
            raise ValueError(f"the formula ends where {wanted} should follow. Complete it.")
        token = self._left[-1]
        raise ValueError(
            f"the formula has {token[0][:40]!r} at character {token.start() + 1}, where {wanted} "
            f"should be. {_REMEDIES.get(token[0], _ALLOWED)}"
        )
