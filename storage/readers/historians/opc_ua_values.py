"""From OPC UA's values and status codes to readings."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from asyncua import ua
from asyncua.ua.status_codes import code_to_name_doc
from numpy.typing import NDArray

from ....catalog.plant import Source
from ...grid import to_nanoseconds
from ...quality import Quality
from ...readings import Readings
from ..numbers import find_decimal_mark, parse_numbers
from ..request import Request, fold
from .driver import Findings
from .opc_ua_connection import status_name
from .opc_ua_history import Sample

_MOST_WORDS = 20
_NOT_GOOD = 1 << 30
_SINGLE = ua.VariantType.Float


class SampleReader:
    """Reads samples by the rules for the cells and the quality column of a file."""

    def __init__(self, request: Request) -> None:
        self._request, self._source = request, request.source
        self._stated = _stated_codes(request.source)
        self._empty_words = set(map(fold, request.source.empty_words or []))

    def read(self, tag: str, samples: Sequence[Sample], findings: Findings) -> Readings:
        """Return the readings, and count the words among them. A good null is no reading."""
        times = np.array([to_nanoseconds(item.time) for item in samples], np.int64)
        values, empty, texts = self._values(tag, samples, findings)
        statuses = np.array([item.status for item in samples], np.int64)
        rejected = np.isin(statuses, self._stated, invert=True)
        if not self._stated:
            rejected = statuses >= _NOT_GOOD
        rejected &= not self._source.ignore_quality
        unsound = ~np.isfinite(values) | np.isin(values, self._source.missing_values)
        codes = np.where(unsound, Quality.STATUS_WORD, Quality.GOOD).astype(np.uint8)
        codes[rejected] = Quality.BAD_QUALITY
        worded = np.flatnonzero(unsound & ~empty).tolist()
        _count(findings, tag, (texts.get(row) or _number_word(values[row]) for row in worded))
        _count(findings, tag, map(status_name, statuses[rejected].tolist()))
        values[codes != Quality.GOOD] = np.nan
        return Readings(times, values, codes).take(~empty | rejected)

    def _values(
        self, tag: str, samples: Sequence[Sample], findings: Findings
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_], dict[int, str]]:
        """Return the numbers, where there is no value, and by row the values that are text."""
        values, empty = np.full(len(samples), np.nan), np.zeros(len(samples), bool)
        texts: dict[int, str] = {}
        singles: list[int] = []
        for row, (_, _, variant) in enumerate(samples):
            if variant is None or (value := variant.Value) is None:
                empty[row] = True
            elif isinstance(value, int | float) and not isinstance(value, bool):
                values[row] = value
                if variant.VariantType is _SINGLE:
                    singles.append(row)
            else:
                texts[row] = _text(value)
        # An export shows a Float as 1212.3, and not as the 1212.300048828125 that it is.
        shown = pl.Series(values[singles], dtype=pl.Float32).cast(pl.String)
        values[singles] = shown.cast(pl.Float64).to_numpy()
        if texts:
            rows, cells = list(texts), list(texts.values())
            mark = self._source.decimal
            if not mark:
                mark, doubt = find_decimal_mark([cells], (), None, f"The OPC UA tag {tag!r}")
                findings.warnings += [doubt] if doubt and doubt not in findings.warnings else []
            states = known.states if (known := self._request.tags.get(tag)) else {}
            numbers = parse_numbers(pl.Series(cells), mark, states, self._empty_words)
            values[rows], empty[rows] = numbers.values, numbers.empty is not None and numbers.empty
        return values, empty, texts


def _text(value: object) -> str:
    if isinstance(value, ua.LocalizedText):
        return value.Text or ""
    if isinstance(value, str | bool):
        return str(value)
    return "(array)" if isinstance(value, list) else f"({type(value).__name__})"


def _number_word(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:.15g}"


def _count(findings: Findings, tag: str, words: Iterable[str]) -> None:
    for word, count in Counter(word.strip()[:60] for word in words).most_common(_MOST_WORDS):
        known = findings.words[tag]
        if word in known or len(known) < _MOST_WORDS:
            known[word] += count


def _stated_codes(source: Source) -> list[int]:
    """Return the status codes in `good_quality`. Its other entries are meant for files."""
    stated = {fold(str(code)).replace("_", "") for code in source.good_quality or []}
    return [
        code
        for code, (name, _) in code_to_name_doc.items()
        if stated & {fold(name).replace("_", ""), str(code), f"{code:#010x}"}
    ]
