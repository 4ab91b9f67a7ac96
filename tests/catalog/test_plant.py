"""The plant file: what it accepts, how it refuses, and that its manual is complete."""

import re
from pathlib import Path

import pytest

from forehearth.catalog import Plant, load_plant
from forehearth.catalog.plant import (
    ActiveWhen,
    Controller,
    Source,
    Tag,
    Zone,
    ZoneInput,
    parse_plant,
)
from forehearth.tasks.errors import InputError

DOCS = Path(__file__).parents[2] / "docs" / "reference"
PLANT = """name = "line-1"
timezone = "Europe/Warsaw"
sample_time_s = 1

[zones.Z1]
output = "Z1_T"
setpoint = "Z1_SP"
active_when = { tag = "PULL", above = 0 }
inputs = [{ tag = "Z1_GAS", role = "actuator", sign = "+", delay_s = 13 }, { tag = "WE_T" }]

[tags]
Z1_T = { unit = "°C", range = [900, 1400] }
CROWN = {}

[source]
date_order = "dmy"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_plant_file_as_editors_save_it(encoding, tmp_path):
    (tmp_path / "plant.toml").write_bytes(PLANT.replace("\n", "\r\n").encode(encoding))
    plant = load_plant(tmp_path / "plant.toml")
    assert plant.recorded_tags == ["Z1_T", "Z1_GAS", "WE_T", "Z1_SP", "PULL", "CROWN"]
    assert (plant.tags["Z1_T"].unit, plant.zones["Z1"].inputs[0].delay_s) == ("°C", 13)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sample_time_s = 1", "", "sample_time_s is missing"),
        ("sample_time_s = 1", "sample_time_s = 0", "sample_time_s: .* greater than"),
        ("sample_time_s = 1", "sample_time_s = nan", "sample_time_s: .* finite"),
        ("Warsaw", "Warsow", "timezone: .* Did you mean 'Europe/Warsaw'"),
        ("setpoint", "set_point", r"unknown key zones\.Z1\.set_point. Did you mean 'setpoint'"),
        ("delay_s", "delay", r"zones\.Z1\.inputs\[1\]\.delay. Did you mean 'delay_s'"),
        ("delay_s = 13", "delay_s = 13, max_delay_s = 5", "delay_s is above max_delay_s"),
        ('"WE_T"', '"Z1_T"', "'Z1_T' is used twice"),
        ("setpoint", 'throughput = "Z1_T"\nsetpoint', "throughput 'Z1_T' is also the output"),
        ("setpoint", 'throughput = "Z1_SP"\nsetpoint', "'Z1_SP' is also the set point"),
        ("active_when", 'throughput = "PULL"\nmanual_when', "'PULL' is also the mode"),
        ('"WE_T" }]', '"WE_T", role = "upstream" }]\nthroughput = "WE_T"', "also an upstream"),
        ('active_when = { tag = "PULL"', 'manual_when = { tag = "Z1_T"', "reads the output"),
        ("setpoint", 'manual_when = { tag = "M" }\nsetpoint', "manual_when: give a limit"),
        (", above = 0", "", "active_when: give a limit"),
        ("[900, 1400]", "[1400, 900]", r"tags\.Z1_T\.range: write the lower limit first"),
        ("CROWN = {}", "CROWN = { column = 0 }", r"tags\.CROWN\.column: columns count from 1"),
        ('"dmy"', '"DMY"', r"source\.date_order: .*'dmy', 'mdy' or 'ymd'"),
        ('date_order = "dmy"', 'encoding = "ansi-ish"', "no text encoding"),
        ('date_order = "dmy"', 'separator = "tab"', "give one character"),
        ('date_order = "dmy"', "start = 9999-01-01T00:00:00", "start: give a year from"),
        ('"line-1"', "line-1", "not valid TOML: .*line 1"),
    ],
)
def test_a_fault_is_named_with_its_key(old, new, message):
    with pytest.raises(InputError, match=f"^plant.toml.*{message}"):
        parse_plant(PLANT.replace(old, new))


@pytest.mark.parametrize("section", [Plant, Zone, ZoneInput, ActiveWhen, Controller, Tag, Source])
def test_every_setting_is_documented(section):
    page = DOCS / ("reading-exports.md" if section is Source else "plant-file.md")
    rows = "\n".join(re.findall(r"(?m)^\|[^|]*", page.read_text(encoding="utf-8")))
    assert [name for name in section.model_fields if f"`{name}`" not in rows] == []


def test_the_example_in_the_manual_loads():
    page = (DOCS / "plant-file.md").read_text(encoding="utf-8")
    assert parse_plant(re.search(r"(?s)```toml\n(.*?)```", page)[1]).zones["Z1"].output == "Z1_T"
