"""What cannot be read safely is refused with place and remedy, and nothing is lost."""

import gzip
import io
import re

import pytest
import xlsxwriter

from forehearth.storage import ingest
from forehearth.tasks.errors import InputError

from support.exports import FRAME, ISO, TAGS, long, read, wide, write

HEAD = "Time,Z1_T,Z1_GAS,WE_T"
PLAIN = wide(HEAD)
ROW = "2026-08-14 12:59:00"  # On line 8.


def blocks(heading):
    return "\n".join(long(heading.format(tag), ISO + ",{v}", tags=[tag]) for tag in TAGS)


def far_cell():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "Time")
        sheet.write("XFD1048576", 1)
    return content.getvalue()


BAD_ROWS = {
    "impossible date": (
        PLAIN.replace(ROW, "2026-08-32 12:59:00"),
        r"line 8, column 1 \('Time'\): '2026-08-32 12:59:00' is no time.*Mend the row",
    ),
    "no time": (PLAIN.replace(ROW, ""), r"line 8, column 1 .* values but no time"),
    "a word for a time": (PLAIN.replace(ROW, "noon"), r"line 8, column 1 .*'noon' is no time"),
    "one cell too many": (PLAIN.replace("1186.3", "1186,3"), r"line 8 has 5 cells.*skip_bad_rows"),
}
REFUSED = {
    **BAD_ROWS,
    "a broken first time": (PLAIN.replace("14 12:58:00", "14 25:58:00"), r"line 2, column 1"),
    "a broken first date": (PLAIN.replace("14 12:58:00", "41 12:58:00"), r"line 2, column 1"),
    "1970": (
        PLAIN.replace(ROW, "1970-01-01 01:00:00"),
        r"line 8, column 1 .*1970-01-01 is 20,679 days from.*not_before",
    ),
    "2099": (PLAIN.replace(ROW, "2099-01-01 12:00:00"), r"line 8, column 1 .*2099-01-01"),
    "a decade off": (PLAIN.replace(ROW, "2016-08-14 12:59:00"), r"line 8.*max_gap_days"),
    "far from the archive": (PLAIN.replace("2026-", "2016-"), r"line 2.*max_gap_days"),
    "year 9999": (PLAIN.replace(ROW, "9999-12-31 23:59:59"), r"line 8, column 1"),
    "seconds lost": (wide(HEAD, "{t:%F %H:%M},{a},{b},{c}"), r"column 1 .*without seconds"),
    "digits lost": (
        wide(HEAD, "{e:.5E},{a},{b},{c}"),
        r"column 1 .*'1.78671E\+09', without seconds",
    ),
    "decimal commas between commas": (PLAIN.replace(".", ","), r"header has 4 cells .* have 7"),
    "two decimal marks": (
        PLAIN.replace(",", ";").replace("1186.3", "1186,3"),
        r"line 8, column 2 \('Z1_T'\): '1186,3' has a decimal comma",
    ),
    "two units": (
        wide(HEAD, ISO + ",{a},{b} kPa,{c}").replace("3.13 kPa", "980 Pa", 1),
        r"line 8, column 3 .* in Pa, but others .* kPa",
    ),
    "open quote": (PLAIN.replace("1186.3", '"1186.3'), r"line 8: a quote is not closed"),
    "a tag twice": (
        wide(HEAD + ",Z1_T", ISO + ",{a},{b},{c},1"),
        r"column 2 .* column 5 .*`column`",
    ),
    "columns swapped below": (PLAIN + wide("Time,WE_T,Z1_GAS,Z1_T"), r"line 26: a second table"),
    "other columns below": (PLAIN + wide("Time,A,B,C"), r"line 26: a second table"),
    "a block for each tag": (blocks("Tag: {}\nTime,Value"), r"line 28: a second table"),
    "a block under each bare name": (blocks("{}\nTime,Value"), r"line 28: a second table"),
    "other tags": (wide("Time,Z2_T,A,B"), r"none of the tags.*Did you mean 'Z2_T'.*`column`"),
    "empty": ("", "no rows of data"),
    "only a header": (HEAD, "no rows of data"),
    "JSON": ('[{"time": "a", "Z1_T": 1.5}]', "is JSON.*Export it as CSV"),
    "HTML": ("<html>\n<table><tr><td>1</td></tr></table>\n</html>", "is XML or HTML"),
    "binary": (bytes(range(256)) * 20, "is not text"),
    "gzip cut short": (gzip.compress(PLAIN.encode())[:-20], "Cannot read .* export it again"),
    "Parquet cut short": (b"PAR1" + b"x" * 99, "cannot be read as Parquet"),
    "zip cut short": (b"PK\x03\x04" + b"x" * 99, "Cannot read"),
    "packed over and over": (
        gzip.compress(gzip.compress(gzip.compress(gzip.compress(PLAIN.encode())))),
        "packed more than 3 times",
    ),
    "a long line": (PLAIN + "1" * (5 << 20), r"line 26 is longer than 4 MB"),
    "too many columns": ("a," * 20_000 + "a\n" + "1," * 20_000 + "1\n", "20,001 columns"),
    "a cell in a sheet's far corner": (far_cell(), "more than 50,000,000 cells"),
}


def stored(workspace):
    return {path: path.read_bytes() for path in workspace.root.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return read(tmp_path_factory.mktemp("held"), PLAIN.replace("-14", "-13")).workspace


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_file_and_leaves_the_archive(name, workspace, tmp_path):
    content, message = REFUSED[name]
    before = stored(workspace)
    paths = [write(tmp_path / "sound.csv", PLAIN), write(tmp_path / "broken.csv", content)]
    with pytest.raises(InputError, match=rf"(?s)^(?=.*broken\.csv).*{message}"):
        ingest(workspace, paths)
    assert stored(workspace) == before


@pytest.mark.parametrize("name", BAD_ROWS)
def test_bad_rows_can_be_left_out(name, tmp_path):
    got = read(tmp_path, BAD_ROWS[name][0], "[source]\nskip_bad_rows = true")
    got.assert_record(Z1_T={6: 1186.1}, Z1_GAS={6: 3.11}, WE_T={6: 1209.8})
    assert re.search("line 8.*left out", got.warnings)


def test_one_column_cannot_have_two_roles(tmp_path):
    with pytest.raises(InputError, match=r"column 1 .* names the tags, so it cannot"):
        read(tmp_path, long("Tag,Time,Value"), "[source]\nquality_column = 1")


def test_a_stored_time_beyond_any_calendar(tmp_path):
    times = FRAME["time"].to_physical().scatter(6, 1 << 61).cast(FRAME["time"].dtype)
    FRAME.with_columns(times).write_parquet(tmp_path / "export.parquet")
    with pytest.raises(InputError, match=r"export\.parquet"):
        read(tmp_path, [tmp_path / "export.parquet"])


def test_stray_dates_can_be_left_out(tmp_path):
    text = PLAIN + "1970-01-01 01:00:00,0,0,0\n2099-01-01 00:00:00,0,0,0\n"
    got = read(tmp_path, text, "[source]\nnot_before = 2026-08-14\nnot_after = 2026-08-14")
    got.assert_record()
    assert "not_after: 2" in got.warnings


def test_a_real_gap_makes_no_chunks(tmp_path):
    got = read(
        tmp_path,
        PLAIN + "2028-08-14 12:00:00,1,1,1\n",
        "[source]\nmax_gap_days = 800",
        sample_time_s=600,
    )
    assert len(got.workspace.archive.chunks) == 2


def test_a_file_that_unpacks_to_far_too_much(tmp_path, monkeypatch):
    monkeypatch.setattr("forehearth.storage.readers.limits.ALWAYS_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="500 times its size"):
        read(tmp_path, gzip.compress(PLAIN.encode() + b"\n" * (4 << 20)))


def test_a_missing_file_or_tag_gets_a_suggestion(tmp_path):
    write(tmp_path / "august.csv", PLAIN)
    with pytest.raises(InputError, match=r"no file .*agust.csv. Did you mean 'august.csv'"):
        read(tmp_path, [tmp_path / "agust.csv"])
    with pytest.raises(InputError, match=r"'WE_T' is neither .* Did you mean 'Line 1/WE_T'"):
        read(tmp_path, PLAIN.replace("WE_T", "Line 1/WE_T"))
