"""Each setting that a message offers is taken from its text and applied, and must work."""

import re
from contextlib import suppress

import pytest

from forehearth.catalog.plant import Source
from forehearth.tasks.errors import InputError

from support.exports import ISO, START, long, read, wide

HEAD = "Time,Z1_T,Z1_GAS,WE_T"
PLAIN = wide(HEAD)
FROM_START = "start = 2026-08-14T12:58:00"
OTHER = "2026-08-14 09:{i:02}:00"
SETTING = re.compile(rf'\b(?:{"|".join(Source.model_fields)}) = (?:"[^"]*"|\[[^\]]*\]|true|[\d-]+)')


def timed(form, label="Time"):
    return wide(HEAD.replace("Time", label), form + ",{a},{b},{c}")


def counted_from(zero_s, per_second=1):
    """The record with its Unix times counted from another zero."""
    return re.sub(r"(?m)^\d+", lambda e: str((int(e[0]) - zero_s) * per_second), timed("{e}"))


# The export, and what [source] has already.
OFFERS = {
    "colons throughout": (timed("{t:%Y:%m:%d:%H:%M:%S}"), ""),
    "the same with a start": (timed("{t:%Y:%m:%d:%H:%M:%S}"), "start = 2020-01-01T00:00:00"),
    "the same when named": (timed("{t:%Y:%m:%d:%H:%M:%S}"), "time_column = 'Time'"),
    "digits alone": (timed("{t:%y%m%d%H%M%S}"), ""),
    "digits with milliseconds": (timed("{t:%Y%m%d%H%M%S}000"), ""),
    "day of the year": (timed("{t:%Y-%j %T}"), ""),
    "afternoon in Chinese": (timed("{t:%Y/%m/%d} 下午 {t:%I:%M:%S}"), ""),
    "in brackets": (timed("[{t:%F %T}]"), ""),
    "open date order": (timed("{t:%d/%m/%y %T}"), ""),
    "wrong date order": (timed("{t:%d/%m/%Y %T}"), "date_order = 'mdy'"),
    "LabVIEW": (counted_from(-2_082_844_800), ""),
    "LabVIEW in ms": (counted_from(-2_082_844_800, 1000), ""),
    "NTP": (counted_from(-2_208_988_800), ""),
    "microseconds from 1601": (counted_from(-11_644_473_600, 10**6), ""),
    "seconds from 2000": (counted_from(946_684_800), ""),
    "milliseconds without a unit": (timed("{s}000"), FROM_START),
    "times of day in digits": (timed("{t:%H%M%S}"), FROM_START),
    "durations": (timed("{d}"), FROM_START),
    "durations without hours": (timed("{d}").replace("\n0:", "\n"), FROM_START),
    "durations with days": (timed("0 days {d}"), FROM_START),
    "elapsed time under another name": (timed("{s}", "Uptime"), FROM_START),
    "an alarm's time beside an unknown form": (
        wide(HEAD + ",Alarm at", "{t:%Y %j %H %M %S},{a},{b},{c}," + OTHER),
        "",
    ),
    "a second time among the values": (
        wide("Time,Z1_T,Stored,Z1_GAS,WE_T", ISO + ",{a}," + OTHER + ",{b},{c}"),
        "",
    ),
    "another time before the row's": (
        wide("Stored,Z1_T,Z1_GAS,WE_T,Time", OTHER + ",{a},{b},{c}," + ISO),
        "",
    ),
    "two times side by side": (
        wide("Stored,Sampled,Z1_T,Z1_GAS,WE_T", f"{OTHER},{ISO}" + ",{a},{b},{c}"),
        "",
    ),
    "offsets as numbers": (wide(HEAD + ",UTC offset", ISO + ",{a},{b},{c},120"), ""),
    "offsets as numbers, with a date apart": (
        wide("Date," + HEAD + ",UTC offset", "{t:%F},{t:%T},{a},{b},{c},120"),
        "",
    ),
    "a broken time": (PLAIN + "2026-08-14 25:00:00,1,1,1\n", ""),
    "a broken time in a long table": (long("Tag,Time,Value") + "Z1_T,2026-08-32 10:00:00,1\n", ""),
    "a cell too many": (PLAIN + "2026-08-14 14:00:00,1,1,1,1\n", ""),
    "a clock that was not set": (PLAIN + "1970-01-01 01:00:00,1,1,1\n", ""),
    "a year far ahead": (PLAIN + "2062-08-14 01:00:00,1,1,1\n", ""),
    "unknown quality codes": (wide(HEAD + ",Quality", ISO + ",{a},{b},{c},{i}"), ""),
}


def said(folder, text, source):
    try:
        return read(folder, text, f"[source]\n{source}").warnings
    except InputError as error:
        return str(error)


def with_setting(source, setting):
    return setting if source.startswith(setting.split()[0]) else f"{source}\n{setting}"


@pytest.mark.parametrize("name", OFFERS)
def test_every_offered_setting_can_be_applied_and_one_gives_the_record(name, tmp_path):
    text, source = OFFERS[name]
    message = said(tmp_path, text, source)
    right = []
    for setting in SETTING.findall(message):
        got = read(tmp_path, text, f"[source]\n{with_setting(source, setting)}")
        assert setting not in got.warnings
        with suppress(AssertionError):
            got.assert_record()
            right.append(setting)
    assert right, message


@pytest.mark.parametrize("name", ["digits alone", "LabVIEW", "seconds from 2000"])
def test_an_offer_says_which_day_it_gives(name, tmp_path):
    text, _ = OFFERS[name]
    offers = re.findall(rf"({SETTING.pattern}) \(for ([\d-]+)", said(tmp_path, text, ""))
    assert len(offers) > 1
    for setting, day in offers:
        assert f"{read(tmp_path, text, '[source]' + chr(10) + setting).start:%F}" == day


def test_the_offered_zones_have_a_time_that_the_plants_skipped(tmp_path):
    text = PLAIN.replace("08-14 12:", "03-29 01:").replace("08-14 13:", "03-29 02:")
    zones = re.findall(r'timezone = "([^"]+)"', said(tmp_path, text, ""))
    assert [read(tmp_path, text, timezone=zone).start.hour for zone in zones] == [1, 0]


def test_durations_may_pass_a_day(tmp_path):
    text = HEAD + "".join(f"\n{hour}:00:00,{hour},1,1" for hour in range(20, 30))
    source = f"[source]\n{FROM_START}\n{SETTING.search(said(tmp_path, text, FROM_START))[0]}"
    got = read(tmp_path, text, source.replace(":58", ":00"), sample_time_s=3600)
    assert (got.start.hour, got.values["Z1_T"].tolist()) == (6, list(range(20, 30)))


def test_a_multiple_in_the_label_is_not_passed_over_in_silence(tmp_path):
    text = timed("{s}0", "Time (0.1 s)")
    assert "time_unit" in said(tmp_path, text, FROM_START)
    assert not said(tmp_path, text, f"{FROM_START}\ntime_unit = 0.1")


def test_the_offered_gap_is_long_enough(tmp_path):
    text = PLAIN + "2028-08-14 12:00:00,1,1,1\n"
    setting = re.search(r"max_gap_days = \d+", said(tmp_path, text, ""))[0]
    assert read(tmp_path, text, f"[source]\n{setting}", sample_time_s=60).start == START


def test_rows_are_not_offered_to_be_skipped_if_none_would_be_left(tmp_path):
    message = said(tmp_path, timed("{t:%F %T} CST"), "")
    assert "line 2" in message and "skip_bad_rows" not in message


def test_skipped_rows_are_counted(tmp_path):
    text = PLAIN + "".join(f"01-xyz-26 00:00:{second:02},1,1,1\n" for second in range(30))
    warning = said(tmp_path, text, SETTING.search(said(tmp_path, text, ""))[0])
    assert re.search("line 26.* left out: 30, the last at line 55", warning)


@pytest.mark.parametrize(
    ("text", "source"),
    [
        (timed("{t:%b %d %T}"), f"time_format = '%b %d %H:%M:%S'\n{FROM_START}"),
        (timed("{t:%H%M%S}"), f"time_format = '%H%M%S'\n{FROM_START}"),
        (timed("{u:%d%m%y-%H%M%S%z}"), "time_format = '%d%m%y-%H%M%S%z'"),
        (timed("{t:%Y,%j,%H%M,%S}", "Yr,Day,HHMM,Sec"), "time_format = '%Y %j %H%M %S'"),
        (
            timed("{t:%H%M%S,%y%m%d}", "Clock,Day"),
            "time_format = '%y%m%d %H%M%S'\ntime_column = ['Day', 'Clock']",
        ),
        (timed("{s}0"), f"time_unit = 0.1\n{FROM_START}"),
        (timed("{s}"), "epoch = 2026-08-14T10:58:00Z"),
        (timed("{i}"), "epoch = 2026-08-14T12:58:00\ntime_unit = 10"),
    ],
    ids=lambda value: value[:40].replace("\n", " "),
)
def test_the_settings_give_other_layouts_a_way_in(text, source, tmp_path):
    got = read(tmp_path, text, f"[source]\n{source}")
    got.assert_record()
    assert not got.warnings
