"""The samples of calculated tags. Each depends only on its operands' at the same time."""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from ...catalog.description.formula import Formula, in_order
from ..quality import Quality, usable
from .chunks import Samples
from .rules import Rules


def formulas_of(rules: Mapping[str, Rules]) -> dict[str, Formula]:
    """Return an archive's calculated tags, each after those that it reads."""
    return in_order({tag: item.formula for tag, item in rules.items() if item.formula})


def calculate(formula: Formula, rules: Rules, signals: Mapping[str, Samples]) -> Samples:
    """Return a calculated tag's samples from those of its operands.

    A sample is good if that of any operand is, and otherwise interpolated or held as they are.
    Where an operand is not usable it is missing, and has that operand's code.
    """
    with np.errstate(over="ignore"):
        values = formula.evaluate({tag: signals[tag][0] for tag in formula.operands})
        values = values.astype(np.float32)
        # At the values' own precision, so that a result equal to a limit is inside.
        low, high = np.array(rules.range or (-np.inf, np.inf)).astype(np.float32)
    codes = [signals[tag][1] for tag in formula.operands]
    quality = reduce(np.maximum, codes).copy()
    sound = usable(quality)
    quality[sound & _any(own == Quality.GOOD.value for own in codes)] = Quality.GOOD
    valid = np.isfinite(values) & (values >= low) & (values <= high)
    quality[sound & ~valid] = Quality.OUT_OF_RANGE
    quality[_any(own == Quality.NO_DATA.value for own in codes)] = Quality.NO_DATA
    values[~usable(quality)] = np.nan
    return values, quality


def calculated_from(formulas: Mapping[str, Formula], operand: str) -> list[str]:
    """Return the tags whose formulas read a tag, be it through other formulas."""
    found = {operand: None}
    for tag, formula in formulas.items():
        if not found.keys().isdisjoint(formula.operands):
            found[tag] = None
    return list(found)[1:]


def _any(flags: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.logical_or, flags)
