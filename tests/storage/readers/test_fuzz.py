"""Whatever a file holds, reading it gives readings or an InputError.

For a longer search with new examples, set FOREHEARTH_FUZZ_EXAMPLES to their number.
"""

import gzip
import io
import os
import re
import zipfile
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from forehearth.catalog.plant import EpochName, Source, Tag
from forehearth.storage.readers import Calendar, ExportReader, Request, find_exports
from forehearth.tasks.errors import InputError

from support.exports import FRAME, ISO, TAGS, long, wide

EXAMPLES = int(os.environ.get("FOREHEARTH_FUZZ_EXAMPLES", 0))
SEARCH = settings(
    max_examples=EXAMPLES or 100,
    derandomize=not EXAMPLES,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
STORAGE = Path(__file__).parents[1]
SAMPLES = [
    *(path.read_bytes()[:3000] for path in sorted(STORAGE.glob("cases/*/input.*"))),
    *(path.read_bytes()[:3000] for path in sorted(STORAGE.glob("exports/*.csv"))),
    long("Tag,Time,Value,Quality", "{tag}," + ISO + ",{v},192").encode(),
    wide("Year,Month,Day,Hour,Minute,Second,Z1_T", "{t:%Y,%m,%d,%H,%M,%S},{a}").encode(),
    wide("", "{s} {a} {b}").encode(),
]
LABELS = (
    "Time|Date|Timestamp|Time (ms)|Time_ms|Time (UTC+99)|Peak at|Z1_T Time|Year|Month|Day|Hour|"
    "Minute|Millitm|Zone|UTC offset|Tag|Value|Quality|Z1_T|Z1_GAS|FH_T|Delta_X|"
)
# The fields are those of `wide`.
CELLS = (
    "{t:%F %T}|{t:%F}|{t:%T}|{t:%H:%M}|{t:%d.%m.%y}|{t:%m/%d/%Y %I:%M:%S %p}|{u:%FT%T}Z|"
    "{t:%H.%M.%S}|{t:%H%M%S}|{t:%Y%m%d}|{t:%Y:%j:%T}|{t:%b %d %T}|2026-10-25 02:{i:02}:00|"
    "2026-03-29 02:{i:02}|{i}-ao?t-26 {t:%T}|{t:%Y}|{t:%m}|{e}|{e}000000000|{e}e9|-{e}|{x}|{s}|{d}|"
    "{i}|0.{i}|{a}|{b} kPa|1,5|Z1_T|Bad|PM|+02:00|+99:99|Europe/Warsaw|NaN|inf|1e999|0|٣|²|"
    '0001-01-01 00:00:00|9999-12-31 23:59:59|1899-12-30 {t:%T}|24:00:00|99999999999999999999|"|'
)
CELL = st.sampled_from(CELLS.split("|"))
SETTINGS = {
    "date_order": ["dmy", "mdy", "ymd"],
    "time_format": [
        "%Y-%m-%d %H:%M:%S",
        "%H%M%S",
        "%b %d %H:%M:%S",
        "%Y:%j:%H:%M:%S",
        "%S%z",
        "elapsed",
    ],
    "time_unit": ["ns", "ms", "h", "d", "excel", 0.1, 1e6],
    "epoch": [*EpochName.__args__, datetime(1, 1, 1), datetime(9999, 1, 1)],
    "start": [datetime(2026, 3, 29, 2, 30), datetime(2200, 1, 1)],
    "time_column": [1, 2, "Time", "Date", [1, 2], [2, 2], ["Date", "Time"]],
    "tag_column": [1, 2],
    "value_column": [1, 3],
    "quality_column": [1, 4],
    "separator": [",", " "],
    "decimal": [".", ","],
    "skip_bad_rows": [True],
    "not_before": [date(2026, 8, 15), date(1900, 1, 1)],
    "not_after": [date(2026, 8, 13), date(2200, 12, 31)],
}


@st.composite
def requests(draw):
    keys = draw(st.lists(st.sampled_from(list(SETTINGS)), max_size=3, unique=True))
    source = Source(**{key: draw(st.sampled_from(SETTINGS[key])) for key in keys})
    use = draw(st.sampled_from(["ingest", "init", "fit"]))
    return Request(
        {} if use == "init" else dict.fromkeys([*TAGS, "FH_T", "FH_GAS"], Tag()),
        draw(st.sampled_from(["UTC", "Europe/Warsaw"])),
        source,
        everything=use == "init",
        dated=use != "fit",
        row_time_s=10 if use == "ingest" else draw(st.sampled_from([None, 10])),
    )


@st.composite
def tables(draw):
    columns = st.tuples(st.sampled_from(LABELS.split("|")), CELL)
    columns = draw(st.lists(columns, min_size=1, max_size=6))
    columns.insert(draw(st.integers(0, len(columns))), ("WE_T", "{c}"))
    head, line = map(draw(st.sampled_from(",;\t")).join, zip(*columns, strict=True))
    return wide(head * draw(st.sampled_from([1, 1, 1, 0])), line).encode()


@st.composite
def edited(draw, contents):
    """Cells replaced, and lines left out, doubled or cut off."""
    lines = draw(contents).splitlines(keepends=True)
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(lines) - 1))
        cells = re.split(rb"([,;\t\n])", lines[at])
        new = draw(st.one_of(CELL.map(lambda cell: wide("", cell + " ")[:30]), st.text(max_size=5)))
        cells[draw(st.integers(0, len(cells) - 1))] = new.split("\n")[0].encode()
        lines[at] = draw(st.sampled_from([b"".join(cells), b"", lines[at] * 2, lines[at][:9]]))
    return b"".join(lines[: draw(st.sampled_from([None, None, 2, 3, 5]))])


def packed():
    parquet, workbook, archive = io.BytesIO(), io.BytesIO(), io.BytesIO()
    FRAME.write_parquet(parquet)
    FRAME.with_columns(FRAME["time"].dt.replace_time_zone(None)).write_excel(workbook)
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr(zipfile.ZipInfo("export.csv"), SAMPLES[-3])
    whole = [part.getvalue() for part in (parquet, workbook, archive)]
    return [*whole, gzip.compress(SAMPLES[-3], mtime=0), SAMPLES[-3].decode().encode("utf-16")]


@st.composite
def damaged(draw, contents):
    content = bytearray(draw(contents))
    at, new = draw(st.integers(0, len(content))), draw(st.binary(max_size=4))
    content[at : draw(st.sampled_from([at + len(new), at, len(content)]))] = new
    return bytes(content)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "contents",
    [edited(tables()), edited(st.sampled_from(SAMPLES)), damaged(st.sampled_from(packed()))],
    ids=["invented tables", "edited exports", "damaged files"],
)
def test_the_only_outcomes_are_readings_or_an_input_error(contents, tmp_path):
    path, outcomes = tmp_path / "export.csv", []

    @SEARCH
    @given(contents, requests())
    def search(content, request):
        path.write_bytes(content)
        with suppress(InputError):
            reader = ExportReader(find_exports([path])[0], request, calendar := Calendar(400))
            for batch in reader.batches():
                for readings in batch.values():
                    assert len(readings.times) == len(readings.values) == len(readings.codes)
            calendar.check_gaps()
            outcomes.append(reader.reports)

    search()
    assert outcomes and all(outcomes)
