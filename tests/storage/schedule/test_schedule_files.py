"""One schedule, kept in the many ways that people keep one."""

from dataclasses import replace
from datetime import UTC, date, datetime, time

import pytest
import xlsxwriter

from forehearth.catalog.plant import parse_plant
from forehearth.storage.readers.schedule.reader import read_schedule
from forehearth.tasks import InputError

from support.exports import write
from support.lines.job_schedule import CSV, JOBS, LINES, SIDES, two_lines
from support.workbooks import xls

PLANT = parse_plant(two_lines())
ONE_LINE = parse_plant(two_lines("", ["FH1_REAR", *SIDES]))
FH1 = [job for job in JOBS if job.line == "FH1"]
ROWS = CSV.partition("\n")[2]

GERMAN = """Produktionsplan März 2026;;;;;;;;
Stand: 01.03.2026;;;;;;;;

Linie;Artikel-Nr.;Bezeichnung;Datum;Uhrzeit;Ende;Durchsatz [t/Tag];Sollwert 1 °C;Sollwert 2 °C
FH 1;00123;Flasche 0,75 l grün;02.03.26;07:00;13.03.26;82,5;1.205;1.180
;B-3302;Glas, weiß;13.03.26;7 Uhr;;64;1.203;1.178,5
;;;;;;;;
Ofenreparatur im Mai;;;;;;;;
FH 2;J 2120;;04.03.26;9.30;;60;1.185;-
FH 3;X;;05.03.26;früh;;viel;;
;Y;;06.03.26;07:00;;50;;
"""
FORMS = {
    "plain": CSV,
    "German": GERMAN.encode("cp1252"),
    "UTF-16": CSV.replace(",", "\t").encode("utf-16"),
    "unsorted and repeated": CSV.replace(ROWS, "".join(ROWS.splitlines(True)[::-1]) + ROWS),
    "loose headings": "Forehearth No.,Product code,Planned start time,pull_tpd,Zone 1,Zone 2 SP\n"
    + ROWS,
    "numbered lines": CSV.replace("FH1", "Line 1").replace("FH2", "2"),
    "an unknown heading above the lines": CSV.replace("Line", "Where"),
    "month first": CSV.replace("2026-03-02 07:00", "3/2/2026 7:00 AM")
    .replace("2026-03-13 07:00", "3/13/2026 7:00 AM")
    .replace("2026-03-04 09:30", "3/4/2026 9:30 AM"),
    "UTC": CSV.replace("Start", "Start (UTC)").replace("07:", "06:").replace("09:", "08:"),
    "comments": "# Jobs, by line\n" + CSV + "# FH2,K,2026-03-20 07:00,1,,\nAsk first, if unsure\n",
    "cancelled": CSV.replace("SP2", "SP2,Status") + "FH2,K,2026-03-20 07:00,1,,,Cancelled\n",
    "names, and the end first": """End,Line,Article,Start,Pull (t/d),FRONT,FH2_REAR_TIC.SP,FH1_REAR
2026-03-13 07:00,FH1,00123,2026-03-02 07:00,82.5,1180,,1205
2026-03-20 07:00,FH1,B-3302,2026-03-13 07:00,64,1178.5,,1203
2026-03-20 07:00,FH2,J 2120,2026-03-04 09:30,60,,1185,
""",
    "two rows of headings": """Line,Article,Start,,End,,Pull,SP1,SP2
,,Date,Time,Date,Time,t/d,°C,°C
FH1,00123,2026-03-02,0700,2026-03-13,0600,82.5,1205,1180
FH1,B-3302,2026-03-13,0700,,,64,1203,1178.5
FH2,J 2120,2026-03-04,0930,,,60,1185,
""",
    "a table a line": """Jobs of FH1
Article;Start;Pull t/d;SP1;SP2
00123;2026-03-02 07:00;82.5;1205;1180
FH2 is down in May
B-3302;2026-03-13 07:00;64;1203;1178.5
Line 3
X;2026-03-14 07:00;64;1203;1178.5

Jobs of FH2
Start;Article;SP1;Pull t/d
2026-03-04 09:30;J 2120;1185;60
""",
}


def read(tmp_path, content, plant=PLANT):
    return read_schedule(write(tmp_path / "jobs", content), plant)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_jobs(tmp_path, form):
    found = read(tmp_path, FORMS[form])
    assert (found.jobs, found.units, found.warnings) == (JOBS, {"FH1": "t/d", "FH2": "t/d"}, [])


def test_a_workbook_with_a_sheet_a_line(tmp_path):
    top = ["Article", "Date", "Time", "Pull t/d", "SP1", "SP2"]
    sheets = {
        "Read me": [["Ask before you change this"]],
        "FH1": [
            ["00123", date(2026, 3, 2), time(7), 82.5, 1205, 1180],
            ["B-3302", datetime(2026, 3, 13), time(7), 64, 1203, "1178,5"],
        ],
        "Jobs FH2": [["J 2120", 46085, "09:30", 60, 1185]],
        "FH3": [["X", date(2026, 3, 5), time(7), 50]],
    }
    with xlsxwriter.Workbook(tmp_path / "jobs.xlsx", {"default_date_format": "d.m.yy"}) as book:
        clock = book.add_format({"num_format": "hh:mm"})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows if name == "Read me" else [top, *rows], 2):
                for column, cell in enumerate(row, 1):
                    sheet.write(number, column, cell, clock if isinstance(cell, time) else None)
    assert read_schedule(tmp_path / "jobs.xlsx", PLANT).jobs == JOBS


def test_an_old_workbook_whose_articles_are_numbers(tmp_path):
    row = ["FH2", 4711.0, datetime(2026, 3, 4, 9, 30), 60.125, 1185.0]
    found = read(tmp_path, xls({"Plan": [["Line", "Article", "Start", "Pull", "SP1"], row]}))
    assert found.jobs == [replace(JOBS[1], article="4711", throughput=60.125)]
    assert not found.units and found.warnings[0].endswith("has no job on FH1.")


def test_a_plants_only_line_needs_no_column_and_is_known_by_its_zones(tmp_path):
    without = "".join(row.partition(",")[2] for row in CSV.splitlines(True)[:3])
    expected = [replace(job, line=ONE_LINE.name) for job in FH1]
    assert read(tmp_path, without, ONE_LINE).jobs == read(tmp_path, CSV, ONE_LINE).jobs == expected
    with pytest.raises(InputError, match="does not say which line"):
        read(tmp_path, without)
    with pytest.raises(InputError, match=r"has jobs of 'FH7'.*\[lines.NAME\]"):
        read(tmp_path, CSV.replace("FH1", "FH7").replace("FH2", "FH7"), ONE_LINE)


def test_one_lines_jobs_are_not_given_to_the_zones_of_two(tmp_path):
    with pytest.raises(InputError, match="FH1 and FH2, whose zones form one line"):
        read(tmp_path, CSV, parse_plant(two_lines("", name="line-1")))


def test_dates_that_read_both_ways(tmp_path):
    text = "Line,Article,Start\nFH1,A,02/03/2026 07:00\n"
    with pytest.raises(InputError, match="date_order"):
        read(tmp_path, text)
    told = parse_plant(two_lines(LINES + "[source]\ndate_order = 'mdy'"))
    (by_setting,), (by_points,) = (read(tmp_path, text.replace("/", x), told).jobs for x in "/.")
    assert by_setting.start_s == datetime(2026, 2, 3, 6, tzinfo=UTC).timestamp()
    assert by_points.start_s == JOBS[0].start_s


def test_the_pull_is_given_in_the_unit_of_the_lines_tag(tmp_path):
    plant = parse_plant(two_lines(LINES + "[tags]\nFH2_Q = { unit = 'kg/h' }", pulls=["FH2"]))
    found = read(tmp_path, CSV, plant)
    assert [job.throughput for job in found.jobs] == pytest.approx([82.5, 2500, 64])
    assert found.units == {"FH1": "t/d", "FH2": "kg/h"}


def test_a_long_schedule_is_read_to_its_end(tmp_path):
    rows = [f"FH1,A{n},{date.fromordinal(739000 + n)} 07:00\n" for n in range(1000)]
    assert len(read(tmp_path, "".join(["Line,Article,Start\n", *rows])).jobs) == 1000


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("FHI,C,2026-03-20 07:00,70,,", "line 5 is on none of the lines FH1, FH2"),
        ("FH1,C,to be fixed,70,,", "line 5 has no start yet"),
        ("FH1,C,2026-03-20,70,,", "line 5 has no time of day"),
        ("FH1,,2026-03-20 07:00,70,,", "line 5 has no article"),
        ("FH2,C,2026-03-20 07:00,70,1200,1190", "line 5 has more set points than FH2"),
    ],
)
def test_what_is_left_out_or_assumed_is_said(tmp_path, row, warning):
    found = read(tmp_path, CSV + row)
    assert found.jobs[:3] == JOBS and not any(job.setpoints for job in found.jobs[3:])
    assert len(found.warnings) == 1 and warning in found.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("03-13", "02-31", "line 3: the start '2026-02-31 07:00' is no date"),
        ("82.5", "8o", "line 2: '8o' under 'Pull t/d' is no number"),
        ("82.5", "82,5", "line 2 has more cells than there are headings"),
        ("82.5", "-82.5", "negative"),
        ("03-13", "03-02", "line 3 starts a job on FH1 at the same time as .*line 2"),
        ("Start", "Planner", "no row of headings.*'Line, Article, Planner"),
        ("SP2", "Article", "'Article' more than once"),
        (CSV, "", "It is empty"),
        (CSV, "Line;Article;Start;Pull\nFH1;A;2026-03-02 07:00;2.500", "can be 2.5 or 2500"),
    ],
    ids=lambda text: text[:12],
)
def test_a_fault_is_named_with_its_row(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, CSV.replace(old, new))
