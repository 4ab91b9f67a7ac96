"""Lines as the plant file declares them, and as they are inferred without that."""

import json
import re
from pathlib import Path

import pytest

from forehearth.catalog.description.events import PlantEvent
from forehearth.catalog.description.layout import LineTable
from forehearth.catalog.lines import interior_temperatures, lines_of, stages
from forehearth.catalog.plant import Plant, parse_plant
from forehearth.storage.line.signals import line_tags
from forehearth.tasks import InputError

LINE = '[lines.A]\nzones = ["A_REAR", "A_L", "A_R", "A_COND"]\nspout = "SPOUT"\n'


def zone(name, upstream, setpoint=None, throughput="PULL", more=""):
    inputs = (
        f'{{ tag = "{name}_GAS", role = "actuator" }}, {{ tag = "{upstream}", role = "upstream" }}'
    )
    keys = {"output": f"{name}_T", "setpoint": setpoint or f"{name}_SP", "throughput": throughput}
    rows = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value]
    return "\n".join([f"[zones.{name}]", *rows, f"inputs = [{inputs}]", more, ""])


FRONT = [zone(name, "A_REAR_T", "FRONT_SP") for name in ("A_L", "A_R")]
ZONES = [zone("A_REAR", "IN"), *FRONT, zone("A_COND", "CENTRE")]


def plant(*tables):
    head = 'name = "works"\ntimezone = "Europe/Berlin"\nsample_time_s = 10\n'
    return parse_plant(head + "".join(tables))


@pytest.mark.parametrize("tables", [ZONES, [LINE, *reversed(ZONES)]], ids=["inferred", "declared"])
def test_the_centre_between_two_loops_is_no_inlet(tables):
    found = plant(*tables)
    (line,) = lines_of(found)
    assert stages(found, line)[:3] == [("A_REAR",), ("A_L", "A_R"), ("A_COND",)]
    assert interior_temperatures(found, line) == {"CENTRE": ("A_L", "A_R")}
    assert line_tags(found, line).inlets == ("IN",) and tuple(found.zones) == line.zones


def test_parallel_channels_on_one_throughput_keep_their_inlets():
    found = plant(zone("B", "A_T"), zone("A", "IN_1"), zone("C", "IN_2"), zone("D", "C_T"))
    (line,) = lines_of(found)
    assert (line.name, line.zones) == ("works", ("A", "B", "C", "D"))
    assert line_tags(found, line).inlets == ("IN_1", "IN_2")


def test_the_other_zones_form_a_line_for_each_throughput():
    others = [zone(x, "IN", throughput="Q2") for x in ("FH2_REAR", "FH2_RIGHT")]
    found = plant(
        LINE, *ZONES, *others, zone("X", "IN", throughput="Q3"), zone("Y", "IN", None, "")
    )
    assert [line.name for line in lines_of(found)] == ["A", "FH2", "Q3", "Other zones"]


def test_the_spout_is_a_section_with_no_actuator_unless_it_is_described():
    found = plant(LINE, *ZONES)
    spout = found.zones["A_SPOUT"]
    assert spout.passive and (spout.output, spout.throughput) == ("SPOUT", "PULL")
    assert [item.tag for item in spout.inputs] == ["A_COND_T"]
    assert Plant(**found.model_dump()) == found
    for name in ("BOWL", "BOWL_T"):
        own = plant(LINE.replace("SPOUT", name), *ZONES, zone("BOWL", "A_COND_T"))
        assert lines_of(own)[0].zones[-2:] == ("A_COND", "BOWL") and "A_SPOUT" not in own.zones


def test_side_thermocouples_and_the_grid_are_archived():
    sides = zone("A_REAR", "IN", more='thermocouples = { left = "TL", centre = "A_REAR_T" }')
    found = plant(LINE + 'grid = [["TOP"], ["BOTTOM"]]\n', sides, *ZONES[1:])
    assert {"TL", "TOP", "BOTTOM", "SPOUT"} <= {*found.recorded_tags}


def event(**keys):
    keys = {"time": "2026-12-16T09:30:00", "kind": '"note"'} | keys
    return "[[events]]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())


def test_an_event_is_on_the_plants_clock():
    found = plant(*ZONES, event(), event(time="2026-12-16T08:30:00Z"))
    assert len({item.time_s(found.timezone) for item in found.events}) == 1


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (LINE.replace("A_COND", "A_KOND"), "Did you mean 'A_COND'"),
        (LINE.replace("A_COND", "A_L"), "listed twice"),
        (LINE + '[lines.B]\nzones = ["A_L"]\n', "in the lines A and B"),
        (LINE + 'grid = [["a", "b"], ["c"]]\n', "as many in each row"),
        (LINE.replace('"A_COND"', '"X"') + zone("X", "IN", throughput="Q"), "the same throughput"),
        (LINE.replace('"A_REAR", "A_L"', '"A_L", "A_REAR"'), "in the order of the glass"),
        (event(config='"byrski"'), "move it above the first table"),
        (LINE + zone("A_SPOUT", "IN"), "would be called 'A_SPOUT'"),
        (event(zone='"A_RAER"'), "events.1.: the plant has no zone 'A_RAER'"),
        (event(tag='"NEW"'), "has no tag 'NEW'"),
        (event(kind='"retuned"'), "name the zone"),
        (event(time="20261216"), "write it as"),
        (event(time="2026-10-25T02:30:00"), "clock change"),
    ],
)
def test_a_wrong_line_or_event_is_named(tables, words):
    with pytest.raises(InputError, match=words):
        plant(*ZONES, tables)


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs/reference/plant-file.md").read_text(encoding="utf-8")
    rows = "\n".join(re.findall(r"(?m)^\|[^|]*", page))
    keys = [*LineTable.model_fields, *PlantEvent.model_fields]
    assert [key for key in keys if f"`{key}`" not in rows] == []
