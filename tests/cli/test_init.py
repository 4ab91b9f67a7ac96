"""`forehearth init`: a draft that ingests the files it came from."""

import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

from forehearth.catalog import load_plant
from forehearth.cli.app import app
from forehearth.storage import Workspace, ingest
from forehearth.tasks.errors import InputError

from support.exports import ISO, Ingested, long, wide, write

SAMPLES = Path(__file__).parents[1] / "storage" / "exports"
PLAIN = wide("Time,Z1_T,Z1_GAS,WE_T")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(content, *options):
    path = content if isinstance(content, Path) else write(Path("export.csv"), content)
    return CliRunner().invoke(app, ["init", str(path), *options], catch_exceptions=False)


def ingested(path="export.csv"):
    workspace = Workspace.open("workspace", "plant.toml")
    return Ingested(workspace, ingest(workspace, [path]))


@pytest.mark.parametrize("name", sorted(path.stem for path in SAMPLES.glob("expected/*")))
def test_the_draft_of_each_sample_finds_its_zone(name):
    (path,) = SAMPLES.glob(f"{name}.*")
    result = init(path, "--timezone", "Europe/Warsaw")
    assert result.stdout == Path("plant.toml").read_text(encoding="utf-8")
    got = ingested(path)
    plant = got.workspace.plant
    assert (plant.sample_time_s, plant.recorded_tags) == (10, ["Z1_T", "Z1_GAS", "WE_T"])
    assert all(tag.coverage > 0.9 for tag in got.report.tags)


def test_zones_roles_and_units_are_guessed_from_names():
    head = "Time,TIC101.PV [°C],TIC101.SP,TIC101.OP [%],Zone2Temp,Zone2Gas,Pull (t/d)"
    init(wide(head, ISO + ",{a},1185,{b},{c},{b},90"))
    plant = load_plant("plant.toml")
    assert [(z.output, z.setpoint, z.inputs[0].tag) for z in plant.zones.values()] == [
        ("TIC101.PV", "TIC101.SP", "TIC101.OP"),
        ("Zone2Temp", None, "Zone2Gas"),
    ]
    assert (plant.tags["TIC101.PV"].unit, plant.tags["Pull"].unit) == ("°C", "t/d")
    assert ingested().values["Pull"][0] == 90


def drafted(*names, cells=None):
    """Return the zones drafted from columns of these names, once the draft has ingested them."""
    init(wide(",".join(["Time", *names]), ISO + (cells or ",{a}" * len(names))))
    return ingested().workspace.plant.zones


def upstream_of(zones):
    return {
        name: [item.tag for item in zone.inputs if item.role == "upstream"]
        for name, zone in zones.items()
    }


def test_each_line_gets_its_own_pull_and_inlet_and_its_zones_in_order():
    places = ["FH1_Z10", "FH1_Z2", "FH1_Z1", "FH2_Z1"]
    names = [f"{place}_{kind}" for place in places for kind in ("T", "GAS")]
    zones = drafted(*names, "CROWN_T", "FH2_INLET_T", "FH1_WE_T", "FH2_PULL", "FH1_PULL")
    assert upstream_of(zones) == {
        "FH1_Z10": ["FH1_Z2_T"],
        "FH1_Z2": ["FH1_Z1_T"],
        "FH1_Z1": ["FH1_WE_T"],
        "FH2_Z1": ["FH2_INLET_T"],
    }
    assert [zone.throughput for zone in zones.values()] == ["FH1_PULL"] * 3 + ["FH2_PULL"]
    assert list(zones) == ["FH1_Z1", "FH1_Z2", "FH1_Z10", "FH2_Z1"]


def test_a_pull_or_an_inlet_that_may_be_another_lines_is_marked():
    zones = drafted("FH1_Z1_T", "FH1_Z1_GAS", "FH2_Z1_T", "FH2_Z1_GAS", "WE_T", "PULL")
    assert upstream_of(zones) == {"FH1_Z1": ["WE_T"], "FH2_Z1": ["WE_T"]}
    lines = Path("plant.toml").read_text().splitlines()
    guessed = [line for line in lines if "upstream" in line or line.startswith("throughput")]
    assert len(guessed) == 4 and all("CHECK" in line for line in guessed)


def test_a_working_end_with_loops_feeds_the_lines():
    places = ["FH1_Z1", "WE_Z2", "WE_Z1"]
    zones = drafted(*(f"{place}_{kind}" for place in places for kind in ("T", "GAS")))
    assert upstream_of(zones) == {"WE_Z1": [], "WE_Z2": ["WE_Z1_T"], "FH1_Z1": ["WE_Z2_T"]}


def test_a_pull_is_calculated_from_the_gobs():
    names = ["TUBE_SPEED", "GOBS_PER_CUT", "GOB_WEIGHT [kg]", "MACHINE_SPEED"]
    zone = drafted("Z1_T", "Z1_GAS", *names, cells=",{a},{b},9,2,0.25,100")["Z1"]
    assert ingested().values[zone.throughput][0] == pytest.approx(72)
    assert "CHECK: is the pull about 72 t/d?" in Path("plant.toml").read_text()


def test_zones_without_numbers_follow_their_words():
    zones = drafted("FRONT_T", "FRONT_GAS", "REAR_T", "REAR_GAS", "CROWN_T")
    assert upstream_of(zones) == {"REAR": [], "FRONT": ["REAR_T"]}
    assert '# { tag = "CROWN_T"' in Path("plant.toml").read_text()


@pytest.mark.parametrize(
    ("names", "throughput"),
    [
        (["Flow", "GlassPull"], "GlassPull"),
        (["FI200 [t/day]"], "FI200"),
        (["GAS_FLOW [m3/h]", "FI7 [l/min]"], "FI7"),
        (["AIR_FLOW", "OIL_FLOW [kg/h]", "FLOW_TEMP", "FLOW_SP"], None),
    ],
)
def test_the_throughput_is_guessed_from_a_name_or_unit(names, throughput):
    assert drafted("Z1_T", "Z1_GAS", *names)["Z1"].throughput == throughput


def test_what_would_keep_a_zone_from_being_modelled_is_only_suggested():
    rows = [f"{1786705080 + n},{n % 9},{n % 7},1240,{60 if n > 400 else ''}" for n in range(600)]
    draft = init("\n".join(["Time,Z1_T,Z1_GAS,WE_T,PULL", *rows])).stdout
    zone = load_plant("plant.toml").zones["Z1"]
    assert (len(zone.inputs), zone.throughput) == (1, None)
    assert "It never moved" in draft and "missing for most of the time" in draft


@pytest.mark.parametrize(
    ("name", "cell", "limits", "sure"),
    [
        ("Z1_MODE", "AUTO", (0.5, None), True),
        ("Z1_AUTO", "1", (None, 0.5), True),
        ("Z1_GAS_MODE", "0", (0.5, None), False),
        ("Z1_MODE", "2", (None, 1.5), False),
        ("Z1_MODE", "Regeln", (0.5, None), False),
    ],
)
def test_the_usual_mode_counts_as_automatic(name, cell, limits, sure):
    zone = drafted("Z1_T", "Z1_GAS", name, cells=",{a},{b}," + cell)["Z1"]
    when, mode = zone.manual_when, ingested().values[name][0]
    assert (when.tag, (when.above, when.below), len(zone.inputs)) == (name, limits, 1)
    assert mode < when.above if when.above else mode > when.below
    lines = Path("plant.toml").read_text().splitlines()
    assert any(name in line and "CHECK" in line for line in lines) != sure


@pytest.mark.parametrize(("name", "cell"), [("Z1_MODE", "{i}"), ("Z1_AUTO", "0")])
def test_a_mode_that_is_unclear_is_drafted_as_a_comment(name, cell):
    assert not drafted("Z1_T", "Z1_GAS", name, cells=",{a},{b}," + cell)["Z1"].manual_when
    assert f'# manual_when = {{ tag = "{name}"' in Path("plant.toml").read_text()


def test_a_pull_that_is_typed_in_gets_no_hold_limit():
    start = datetime(2026, 8, 14, tzinfo=UTC)
    times = [start + timedelta(minutes=n) for n in range(200)]
    rows = [f"{tag},{time},{time.minute}" for time in times for tag in ("Z1_T", "Z1_GAS")]
    init("\n".join(["Tag,Time,Value", f"PULL,{start},60", *rows]))
    assert load_plant("plant.toml").tags["PULL"].max_hold_s is None
    assert ingested().values["PULL"].tolist() == [60] * 200


def test_a_long_title_line_names_no_tags():
    init(wide("Logger,Line1,Hall2,Rev3,Std4,Cpu5,Tab6\nTime,Z1_T,Z1_GAS,WE_T"))
    assert list(load_plant("plant.toml").tags) == ["Z1_T", "Z1_GAS", "WE_T"]


def test_a_missing_time_zone_is_marked():
    assert "CHECK: the times name no zone" in init(PLAIN).stdout
    assert "name no zone" not in init(wide("Time,A,B", "{u:%FT%T}Z,{a},{b}")).stdout


def test_an_open_date_order_is_left_to_the_user():
    text = PLAIN.replace("2026-08-14", "03/04/2026")
    draft = init(text).stdout
    assert '# date_order = "dmy"  # 3 April 2026\n# date_order = "mdy"  # 4 March 2026' in draft
    assert load_plant("plant.toml").source.date_order is None
    init(text, "--source", "date_order=mdy", "--source", "missing_values=[-1]", "-o", "b.toml")
    source = load_plant("b.toml").source
    assert (source.date_order, source.missing_values) == ("mdy", [-1])


def test_a_file_without_header_or_times():
    with pytest.raises(InputError, match="--dt"):
        init(wide("", "{b} {a}"))
    init(wide("", "{b} {a}"), "--dt", "0.5")
    assert ingested().values["column_2"][:2] == pytest.approx([1185.1, 1185.3])


def test_a_tag_stored_on_change_gets_a_longer_hold():
    start = datetime(2026, 8, 14, tzinfo=UTC)
    rows = [f"Z1_T,{start + timedelta(minutes=n)},{1200 + n % 7}" for n in range(200)]
    init("\n".join(["Tag,Time,Value", f"Z1_GAS,{start},3.5", *rows]))
    assert ingested().values["Z1_GAS"].tolist() == [3.5] * 200


def test_a_tag_that_starts_late_is_found():
    rows = [f"{1786705080 + n},{n},{n if n > 500 else 'No Data'},flint" for n in range(600)]
    init("\n".join(["Time,Z1_T,Z1_GAS,Glass", *rows]))
    assert list(load_plant("plant.toml").tags) == ["Z1_T", "Z1_GAS"]


def test_names_stay_text():
    name = 'a"\\\n[zones.X]\x1b[31m # ż'
    cell = '"' + name.replace('"', '""') + '"'
    result = init(long("Tag,Time,Value").replace("WE_T", cell))
    assert "\x1b" not in result.stdout
    draft = tomllib.loads(result.stdout)
    assert (list(draft["zones"]), list(draft["tags"])[2]) == (["Z1"], name)


def test_no_file_is_replaced():
    write(Path("plant.toml"), "mine")
    assert "left as it is" in init(PLAIN).stderr
    with pytest.raises(InputError, match=r"plant\.toml exists"):
        init(PLAIN, "-o", "plant.toml")
    assert Path("plant.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (wide("Time,Z1_T", ISO + ",{a}"), [], "only 'Z1_T', and a zone needs"),
        (PLAIN, ["--timezone", "Europe/Warsow"], "Did you mean 'Europe/Warsaw'"),
        (PLAIN, ["--source", "dateorder=dmy"], "Did you mean 'date_order'"),
        (PLAIN.replace("1186.3", "1186,3"), [], "skip_bad_rows = true through --source"),
    ],
)
def test_refusals_save_nothing(content, options, message):
    with pytest.raises(InputError, match=message):
        init(content, *options)
    assert not Path("plant.toml").exists()
