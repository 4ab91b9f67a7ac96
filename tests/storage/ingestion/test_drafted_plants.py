"""`init` finds one simulated plant under the names that different control systems might give it."""

import re
import tomllib
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from forehearth.catalog import load_plant
from forehearth.catalog.plant import parse_plant
from forehearth.cli.app import app
from forehearth.demo import simulate_two_lines
from forehearth.storage import Workspace, ingest
from forehearth.tasks.errors import InputError

from support.exports import Ingested, write

MINUTES = 4 * 1440
START = datetime(2026, 3, 2, tzinfo=UTC)
LEVELS = (1205, 1180, 1165)
SIDES = {"L": "left", "C": "centre", "R": "right"}
GRID = [[side + height for side in "LCR"] for height in "TMB"]
JOBS = "Line,Article,Start,Pull\nFH1,A,2026-03-02 07:00,60\nFH2,B,2026-03-04 09:00,70\n"


def loop(rng, upstream, setpoint, pull, rest, below):
    """Return a PI loop's reading and output. Under 50 %, the gain is `below` times that above."""
    glass, readings, outputs = setpoint[0], np.empty(MINUTES), np.empty(MINUTES)
    integral, noise = rest, rng.normal(0, 0.04, MINUTES)
    offset = setpoint[0] - upstream[0] - 0.6 * (rest - 50) * (below if rest < 50 else 1)
    for k in range(MINUTES):
        readings[k] = round(glass + noise[k], 1)
        error = setpoint[k] - readings[k]
        integral += 1.5 * error / 8
        outputs[k] = u = min(max(integral + 1.5 * error, 0), 100)
        heat = 0.6 * (u - 50) * (below if u < 50 else 1)
        glass += (upstream[k] + (heat + offset) * 60 / pull[k] - glass) / 6
    return readings, outputs


@cache
def signals(line, seed=0):
    """Return a line of three zones. The first is in split range, and the second has two loops."""
    rng = np.random.default_rng([seed, line])
    pull = np.repeat([60.0, 80.0], MINUTES // 2)
    entry = 1232 + np.interp(np.arange(MINUTES), np.arange(0, MINUTES, 120), rng.normal(0, 2, 48))
    found = {"entry": entry.round(1), "pull": pull, "weight": pull * 3.5, "cuts": pull * 0 + 198.4}
    upstream = entry
    for zone, level in enumerate(LEVELS, 1):
        entered, setpoint = level + np.repeat(rng.integers(-4, 5, 16), 360), np.empty(MINUTES)
        for k in range(MINUTES):
            last = setpoint[k - 1] if k else entered[0]
            setpoint[k] = last + np.clip(entered[k] - last, -0.5, 0.5)
        found[f"{zone}SP"] = setpoint
        found[f"{zone}MODE"] = np.where(np.arange(MINUTES) // 30 == 100 + zone, "MAN", "AUTO")
        found[f"{zone}MAN"] = (found[f"{zone}MODE"] == "MAN") * 1
        found[f"{zone}AUTO"] = 1 - found[f"{zone}MAN"]
        rest, below = (55, 0.45) if zone == 1 else (45, 1)
        for side in "LR" if zone == 2 else "C":
            reading, output = loop(rng, upstream, setpoint, pull, rest, below)
            found[f"{zone}{side}"], found[f"{zone}OUT{side.strip('C')}"] = reading, output.round(2)
        if zone == 2:
            found["2C"], found["2OUT"] = (found["2L"] + found["2R"]) / 2 + 0.7, found["2OUTL"]
        else:
            found[f"{zone}L"], found[f"{zone}R"] = found[f"{zone}C"] - 0.8, found[f"{zone}C"] - 1.1
        output, upstream = found[f"{zone}OUT"], found[f"{zone}C"]
        found[f"{zone}GAS"] = np.maximum(2 * output - 100, 0)
        found[f"{zone}COOL"] = np.maximum(100 - 2 * output, 0)
        found[f"{zone}FLOW"] = 0.3 * output + rng.normal(0, 0.1, MINUTES)
        found[f"{zone}REVERSE"] = 100 - output
    for depth, row in enumerate(GRID):
        found |= {key: upstream + 1 - 3 * depth - 0.3 * at for at, key in enumerate(row)}
    return found | {"spout": upstream - 4, "crown": upstream + 170}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def export(names, path="history.parquet", seed=0, change=lambda key, values: values):
    """Write the signals of {(line, key): name}, in a shuffled order."""
    columns = [(name, change(key, signals(n, seed)[key])) for (n, key), name in names.items()]
    order = np.random.default_rng(seed).permutation(len(columns))
    times = pl.datetime_range(START, START + timedelta(minutes=MINUTES - 1), "1m", eager=True)
    Path(path).parent.mkdir(exist_ok=True)
    pl.DataFrame({"time": times, **dict(columns[at] for at in order)}).write_parquet(path)
    return path


def init(*arguments):
    """Return the drafted plant, its lines marked CHECK, and what the command said."""
    result = CliRunner().invoke(app, ["init", *arguments], catch_exceptions=False)
    marked = [line for line in result.stdout.splitlines() if "CHECK:" in line]
    return load_plant("plant.toml"), marked, result.stderr


def named(zones, of_zone, of_line, lines=(1, 2)):
    """Return names from patterns, in which {n} is the line and {z} one of `zones`."""
    names = {(n, key): name.format(n=n) for n in lines for key, name in of_line.items()}
    for n in lines:
        for number, zone in enumerate(zones, 1):
            for key, name in of_zone.items():
                paired = number == 2 and "OUTL" in of_zone
                if not key.startswith("OUT") or (key != "OUT") == paired:
                    # Without a loop for each side, the left one stands for the zone.
                    own = "L" if key == "C" and number == 2 and not paired else key
                    names[n, f"{number}{own}"] = name.format(n=n, z=zone)
    return names


def three(pattern, words):
    return {key: pattern.replace("*", word) for key, word in zip("LCR", words, strict=True)}


def nine(pattern, sides, heights):
    return {
        key: pattern.replace("*", side).replace("?", height)
        for row, height in zip(GRID, heights, strict=True)
        for key, side in zip(row, sides, strict=True)
    }


PLANTS = {
    "sections": named(
        ["REAR", "MID", "COND"],
        three("FH{n}_{z}_TE_*.PV", "LCR")
        | {key: "FH{n}_{z}_TIC." + key for key in ("SP", "OUT", "MODE")}
        | {"OUTL": "FH{n}_{z}_TIC_L.OUT", "OUTR": "FH{n}_{z}_TIC_R.OUT"},
        {"entry": "FH{n}_ENTRY_TE.PV", "pull": "FH{n}_PULL.PV", "spout": "FH{n}_SPOUT_TE.PV"}
        | nine("FH{n}_EQ_*?.PV", "LCR", "TMB"),
    ),
    "dots": named(
        ["Z1", "Z2", "Z10"],
        three("Plant.FH{n}.{z}.TT_*", "LCR")
        | {"SP": "Plant.FH{n}.{z}.SP", "OUT": "Plant.FH{n}.{z}.CV", "AUTO": "Plant.FH{n}.{z}.Auto"}
        | {"OUTL": "Plant.FH{n}.{z}.CV_L", "OUTR": "Plant.FH{n}.{z}.CV_R"},
        {"entry": "Plant.FH{n}.Inlet", "pull": "Plant.FH{n}.Tonnage", "spout": "Plant.FH{n}.Bowl"}
        | nine("Plant.FH{n}.Grid.?*", "LCR", "TMB"),
    ),
    "words": named(
        ["ZONE1", "ZONE2", "ZONE3"],
        three("L{n}_{z}_TC_*_PV", ["LEFT", "CENTER", "RIGHT"])
        | {"SP": "L{n}_{z}_TEMP_SP", "OUT": "L{n}_{z}_TEMP_OP", "MAN": "L{n}_{z}_MANUAL"}
        | {"OUTL": "L{n}_{z}_LEFT_OP", "OUTR": "L{n}_{z}_RIGHT_OP"},
        {"entry": "L{n}_ALCOVE_TC_PV", "pull": "LINE{n}_PULL", "spout": "L{n}_FEEDER_TC_PV"}
        | nine("L{n}_ZONE3_TC_?_*_PV", ["LEFT", "CENTER", "RIGHT"], ["TOP", "MID", "BOTTOM"]),
    ),
    "German": named(
        ["Kühlzone 1", "Kühlzone 2", "Ausgleichszone"],
        three("Speiser{n} {z} Istwert *", ["links", "Mitte", "rechts"])
        | {"SP": "Speiser{n} {z} Sollwert", "OUT": "Speiser{n} {z} Stellgrad"}
        | {"OUTL": "Speiser{n} {z} Stellgrad links", "OUTR": "Speiser{n} {z} Stellgrad rechts"}
        | {"MODE": "Speiser{n} {z} Betriebsart"},
        {"entry": "Speiser{n} Einlauftemperatur", "pull": "Speiser{n} Durchsatz"}
        | {"spout": "Speiser{n} Speiserkopf Temperatur"}
        | nine("Speiser{n} Glas * ?", ["links", "Mitte", "rechts"], ["oben", "Mitte", "unten"]),
    ),
    "codes": named(
        ["Rear", "Center", "Front"],
        three("K{n}{z}_T*", "LCR")
        | {"SP": "K{n}{z}SetPoint", "OUT": "K{n}{z}Output", "MODE": "K{n}{z}State"}
        | {"OUTL": "K{n}{z}OutputLeft", "OUTR": "K{n}{z}OutputRight"},
        {"entry": "K{n}WorkingEnd", "pull": "K{n}Pull", "spout": "K{n}SpoutTemp"}
        | nine("K{n}_9PT_?_*", "LCR", ["Upper", "Middle", "Lower"]),
    ),
}
ONE_LOOP = {"C": "FH{n}_{z}_T", "SP": "FH{n}_{z}_SP", "OUT": "FH{n}_{z}_OUT"}
NUMBERS = ["Z1", "Z2", "Z3"]


def inputs(zone, role):
    return [item for item in zone.inputs if item.role == role]


def outputs(plant):
    return sorted([plant.zones[x].output for x in line.zones] for line in plant.lines.values())


@pytest.mark.parametrize("style", PLANTS)
def test_the_whole_plant_is_drafted(style):
    names = PLANTS[style]
    plant, marked, said = init(export(names))
    assert len(plant.lines) == 2 and "Unused tags: none" in said
    assert all("split" in line for line in marked) and len(marked) == 3
    for n in (1, 2):
        (line,) = (x for x in plant.lines.values() if x.spout == names[n, "spout"])
        assert line.grid == [[names[n, key] for key in row] for row in GRID]
        truth = [(1, "C", "entry"), (2, "L", "1C"), (2, "R", "1C"), (3, "C", "2C")]
        for name, (number, side, upstream) in zip(line.zones, truth, strict=True):
            zone, own = (
                plant.zones[name],
                {k[1:]: v for (m, k), v in names.items() if m == n and k[0] == str(number)},
            )
            assert (zone.output, zone.setpoint) == (own[side], own["SP"])
            assert dict(zone.thermocouples) == {SIDES[key]: own[key] for key in SIDES}
            assert (zone.throughput, zone.setpoint_ramp_per_min) == (names[n, "pull"], 0.5)
            assert [item.tag for item in inputs(zone, "upstream")] == [names[n, upstream]]
            (valve,) = inputs(zone, "actuator")
            assert (valve.tag, valve.sign) == (own["OUT" + side.strip("C")], "+")
            assert valve.split_at == (50 if number == 1 else None)
            assert plant.tags[valve.tag].range == (0, 100) and plant.tags[zone.output].unit == "°C"
            (mode,) = {"MODE", "MAN", "AUTO"} & own.keys()
            when = zone.manual_when
            assert (when.tag, when.below if mode == "AUTO" else when.above) == (own[mode], 0.5)


def test_a_draft_with_a_formula_modes_and_jobs_is_ingested():
    names = {key: name for key, name in PLANTS["sections"].items() if key != (2, "pull")}
    names |= {(2, "weight"): "FH2_GOB_WEIGHT.PV", (2, "cuts"): "FH2_CUTS_MIN.PV"}
    export(names, "in/history.parquet")
    write(Path("in/jobs.csv"), JOBS)
    plant, marked, said = init("in", "--timezone", "UTC")
    assert plant.jobs == "in/jobs.csv" and "Unused tags: none" in said
    assert [line.split()[0] for line in marked if "split" not in line] == ["FH2_PULL"]
    workspace = Workspace.open("workspace", "plant.toml")
    values = Ingested(workspace, ingest(workspace, ["in"])).values
    np.testing.assert_allclose(values["FH2_PULL"], signals(2)["pull"], rtol=1e-3)
    np.testing.assert_array_equal(values["FH1_MID_TIC.MODE"], signals(1)["2MAN"])


def test_loop_numbers_give_lines_to_check():
    loops = {
        key: "TIC-1{n}0{z}." + word
        for key, word in {"C": "PV", "SP": "SP", "OUT": "OP", "MODE": "MODE"}.items()
    }
    others = {"entry": "TI-1{n}00", "pull": "FI-1{n}50 [t/d]", "spout": "TI-1{n}09"}
    plant, marked, said = init(export(named("123", loops, others)))
    assert outputs(plant) == [[f"TIC-1{n}0{z}.PV" for z in "123"] for n in "12"]
    first = plant.zones["Z1201"]
    assert (first.throughput, inputs(first, "upstream")[0].tag) == ("FI-1250", "TI-1200")
    assert sum(line.startswith("zones") for line in marked) == 2
    assert any(line.startswith('# spout = "TI-1109"') for line in marked) and "TI-1109" in said


@pytest.mark.parametrize("zones", [["Z3", "Z2", "Z1"], ["OAK", "ELM", "ASH"]])
def test_zones_are_put_in_order_by_their_temperatures(zones):
    plant, marked, _ = init(export(named(zones, ONE_LOOP, {}, lines=[1])))
    assert outputs(plant) == [[f"FH1_{zone}_T" for zone in zones]]
    assert any(line.startswith("zones") and "from the hottest" in line for line in marked)


def test_the_readings_show_which_thermocouple_is_held():
    names = {(1, "3C"): "Z3_TC2", (1, "3L"): "Z3_TC1", (1, "3R"): "Z3_TC3", (1, "crown"): "Z3_T"}
    plant, marked, said = init(export(names | {(1, "3SP"): "Z3_SP", (1, "3OUT"): "Z3_GAS"}))
    assert (plant.zones["Z3"].output, marked) == ("Z3_TC2", [])
    assert set(re.search("Unused tags: (.*)", said)[1].split(", ")) == {"Z3_TC1", "Z3_TC3", "Z3_T"}
    text = Path("plant.toml").read_text()
    assert set(tomllib.loads(text[text.index("# Unused") :])) == {
        "Z3_TC1",
        "Z3_TC3",
        "Z3_T",
        "source",
    }


@pytest.mark.parametrize("rounded", [False, True])
def test_signs_and_splits_over_seeds(rounded):
    """The third output is recorded the other way round. Readings may be in whole °F."""

    def change(key, values):
        hot = values.mean() > 1000
        return (1.8 * values + 32).round(0 if key[1:] != "SP" else 1) if rounded and hot else values

    names = named(NUMBERS, ONE_LOOP, {"entry": "WE", "pull": "PULL"}, lines=[1])
    names[1, "3REVERSE"] = names.pop((1, "3OUT"))
    splits = 0
    for seed in range(5):
        Path("plant.toml").unlink(missing_ok=True)
        plant, marked, _ = init(export(names, seed=seed, change=change))
        valves = [zone.inputs[0] for zone in plant.zones.values()]
        assert [item.sign for item in valves] == ["+", "+", "-"]
        assert [item.split_at for item in valves[1:]] == [None, None]
        assert all("split" in line or (rounded and "Z3_OUT" in line) for line in marked)
        assert plant.tags["WE"].unit == ("°F" if rounded else "°C")
        splits += valves[0].split_at == 50
    assert splits >= (2 if rounded else 4)


@pytest.mark.parametrize(
    ("valves", "expected"),
    [
        (
            {"GAS": "GAS_OUT", "COOL": "COOLING_AIR_OUT"},
            [("GAS_OUT", "+"), ("COOLING_AIR_OUT", "-")],
        ),
        ({"GAS": "Gasventil", "COOL": "Luft"}, [("Gasventil", "+"), ("Luft", "-")]),
        ({"OUT": "GAS_VALVE", "FLOW": "GAS_FLOW"}, [("GAS_VALVE", "+")]),
        ({"OUT": "OP", "GAS": "GAS", "COOL": "COOLING", "FLOW": "AIR_FLOW"}, [("OP", "+", 50)]),
    ],
)
def test_each_thing_that_heats_or_cools_is_one_input(valves, expected):
    names = {(1, f"1{key}"): f"Z1_{name}" for key, name in {"C": "T", "SP": "SP", **valves}.items()}
    found = init(export(names))[0].zones["Z1"].inputs
    assert [tuple(filter(None, (x.tag[3:], x.sign, x.split_at))) for x in found] == expected


def test_two_valves_under_one_loop_are_not_two_loops():
    names = {(1, f"3{key}"): f"Z3_T_{key}" for key in "LCR"} | {(1, "3SP"): "Z3_SP"}
    plant = init(export(names | {(1, "3OUT"): "Z3_GAS_L", (1, "3FLOW"): "Z3_GAS_R"}))[0]
    assert [(zone.output, len(zone.inputs)) for zone in plant.zones.values()] == [("Z3_T_C", 1)]


@pytest.mark.parametrize(
    "pattern",
    [
        {"C": "Uuni {z} lämpö", "SP": "Uuni {z} asetus", "OUT": "Uuni {z} ohjaus"},
        {"C": "AI{z}1", "SP": "AI{z}5", "OUT": "AI{z}8"},
    ],
)
def test_loops_are_found_from_the_readings_alone(pattern):
    names = named("123", pattern, {}, lines=[1])
    plant, marked, _ = init(export(names))
    found = [(z.output, z.setpoint, z.inputs[0].tag) for z in plant.zones.values()]
    assert found == [tuple(x.format(z=z) for x in pattern.values()) for z in "123"]
    assert all(any(tag in line for line in marked) for _, *tags in found for tag in tags)


@pytest.mark.parametrize(
    ("rows", "sure"),
    [
        ({"CT": "EQ_TOP", "CM": "EQ_MID", "CB": "EQ_BOT"}, True),
        ({"LT RT": "EQ_TL EQ_TR", "LM RM": "EQ_ML EQ_MR", "LB RB": "EQ_BL EQ_BR"}, True),
        ({"LT CT RT": "GRID1 GRID3 GRID5", "LB CB RB": "GRID2 GRID4 GRID6"}, False),
        ({" ".join(row): f"EQ_L{k} EQ_C{k} EQ_R{k}" for k, row in enumerate(GRID, 1)}, False),
    ],
)
def test_smaller_and_numbered_grids(rows, sure):
    grid = [[f"FH1_{name}" for name in row.split()] for row in rows.values()]
    keys = [(1, key) for row in rows for key in row.split()]
    names = dict(zip(keys, (name for row in grid for name in row), strict=True))
    plant, marked, _ = init(export(named(NUMBERS, ONE_LOOP, {}, lines=[1]) | names))
    assert plant.lines["FH1"].grid == grid
    assert any(line.startswith("grid") for line in marked) != sure


def test_a_spout_with_a_loop_is_the_last_zone():
    plant = init(export(named(["REAR", "FRONT", "SPOUT"], ONE_LOOP, {}, lines=[1])))[0]
    assert list(plant.zones) == plant.lines["FH1"].zones == ["FH1_REAR", "FH1_FRONT", "FH1_SPOUT"]
    assert plant.lines["FH1"].spout == "FH1_SPOUT_T"


def test_readings_that_no_glass_has_get_a_range():
    def change(key, values):
        return np.where(np.arange(MINUTES) == 99, 0, values) if key == "1C" else values

    plant, marked, _ = init(export(named(NUMBERS, ONE_LOOP, {}, lines=[1]), change=change))
    assert (plant.tags["FH1_Z1_T"].range, plant.tags["FH1_Z2_T"].range) == ((800, 1600), None)
    assert any(line.startswith("FH1_Z1_T") for line in marked)


@pytest.mark.parametrize("given", [["in/history.parquet"], ["in/history.parquet", "plan.csv"]])
def test_a_schedule_is_found_and_its_time_zone_asked_for(given):
    export(named(NUMBERS, ONE_LOOP, {}), given[0])
    write(Path(given[-1]).with_name("plan.csv"), JOBS.replace(",", ";"))
    plant, marked, said = init(*given, "-o", "plant.toml")
    assert Path(plant.jobs) == Path(given[-1]).with_name("plan.csv") and "Pull" not in said
    assert any(line.startswith("timezone") for line in marked)
    Path("plant.toml").unlink()
    local = pl.col("time").dt.convert_time_zone("Europe/Berlin")
    pl.read_parquet(given[0]).with_columns(local).write_parquet(given[0])
    plant, marked, _ = init(*given)
    assert plant.timezone == "Europe/Berlin" and not any("timezone" in line for line in marked)


def test_a_schedule_of_other_lines_is_only_suggested():
    write(Path("jobs.csv"), JOBS.replace("FH1", "North").replace("FH2", "South"))
    plant, marked, _ = init(export(named(NUMBERS, ONE_LOOP, {})), "jobs.csv")
    assert plant.jobs is None and any(re.match("# jobs.*'North'", line) for line in marked)
    with pytest.raises(InputError, match=r"jobs\.csv is a job schedule"):
        init("jobs.csv")


@pytest.mark.parametrize("head", ["Time,Article,Z1_T,Z1_GAS", "Time,Part,Z1_T,Z1_GAS"])
def test_an_export_with_an_article_is_no_schedule(head):
    cells = (f"2026-03-02 07:{k:02},{k if 'Part' in head else 'A'},{k},{k % 7}" for k in range(50))
    plant = init(str(write(Path("a.csv"), "\n".join([head, *cells]))))[0]
    assert plant.jobs is None and plant.zones["Z1"].output == "Z1_T"


def test_the_demo_is_drafted_as_its_own_plant_file_describes_it():
    demo = simulate_two_lines(days=3)
    demo.history.write_parquet("history.parquet")
    demo.schedule.write_csv("jobs.csv")
    plant, true = init("history.parquet")[0], parse_plant(demo.plant_text)
    assert (plant.lines, plant.jobs, plant.timezone) == (true.lines, true.jobs, true.timezone)
    for name, zone in true.zones.items():
        drafted = plant.zones[name]
        assert drafted.used_tags == zone.used_tags and drafted.manual_when == zone.manual_when
        assert drafted.inputs[0].sign == zone.inputs[0].sign
        assert drafted.inputs[0].split_at in (None, zone.inputs[0].split_at)
