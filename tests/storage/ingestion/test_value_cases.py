"""Codes among values and qualities, and first drafts: each remedy that is named is applied."""

import os
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from forehearth.cli.app import app
from forehearth.demo.exports import write_exports
from forehearth.storage import Workspace, ingest

from support.exports import ISO, Ingested, long, read, write

CASES = Path(__file__).parents[1] / "cases"
NOISE = np.random.default_rng(0).normal(size=600)
GLASS = (1185 + np.linspace(0, 5, 600) + 0.1 * NOISE).round(1)
GAS = (3 + 0.05 * NOISE).round(2)
PULSES = np.arange(600) // 40 % 5 == 3
ROLES = {
    "output": "output = 'X'\ninputs = [{ tag = 'U' }]",
    "input": "output = 'Y'\ninputs = [{ tag = 'X' }]",
    "actuator": "output = 'Y'\ninputs = [{ tag = 'X', role = 'actuator' }]",
    "setpoint": "output = 'Y'\nsetpoint = 'X'\ninputs = [{ tag = 'U' }]",
}


def ingested(folder, paths, plant, **options):
    workspace = Workspace.open(folder / "workspace", write(folder / "plant.toml", plant))
    return Ingested(workspace, ingest(workspace, paths, **options))


def case(name):
    return list((CASES / name).glob("input.*")), (CASES / name / "plant.toml").read_text("utf-8")


def setting(key, message):
    return re.search(rf"{key} = \[.*?\]", message)[0]


def with_codes(values, codes):
    values = np.array(values, float)
    for (first, stop), code in codes.items():
        values[first:stop] = code
    return values


def signal(folder, role, values):
    """Return the files and the plant in which the tag X has these values and this role."""
    times = 1786705080 + 10 * np.arange(len(values))
    pl.DataFrame({"Time": times, "X": values, "Y": GLASS, "U": GAS}).write_csv(folder / "a.csv")
    return [folder / "a.csv"], f"name = 'a'\nsample_time_s = 10\n[zones.Z]\n{ROLES[role]}\n"


def assert_remedies_work(folder, paths, plant, tag, coded):
    """Apply each remedy to the workspace that gave the warning. Only `coded` may go missing."""
    for key, section in (("range", f"tags.{tag}"), ("missing_values", "source")):
        (own := folder / key).mkdir()
        before = ingested(own, paths, plant)
        mended = f"{plant}\n[{section}]\n{setting(key, before.warnings)}"
        again = key == "missing_values"
        after = ingested(own, paths if again else [], mended, allow_loss=again)
        np.testing.assert_array_equal(
            after.values[tag], np.where(coded, np.nan, before.values[tag])
        )
        assert "jumps to" not in after.warnings
    return before.warnings


@pytest.mark.parametrize(
    ("name", "rows", "words"),
    [
        ("over_range_code", range(20, 23), "FH_T jumps to 999999999 (3 readings)"),
        ("pi_state_code_as_value", range(30, 34), "FH_T jumps to 253 (4 readings)"),
    ],
)
def test_a_state_code_is_named_with_two_remedies(name, rows, words, tmp_path):
    paths, plant = case(name)
    coded = np.isin(np.arange(len(pl.read_csv(paths[0]))), rows)
    warnings = assert_remedies_work(tmp_path, paths, plant, "FH_T", coded)
    assert words in warnings and "FH_GAS" not in warnings


@pytest.mark.parametrize(
    ("role", "values", "codes"),
    [
        ("output", GLASS, {(100, 130): 0}),
        ("output", GLASS, {(0, 5): 248, (300, 303): 253, (303, 320): 246, (590, 600): 1372}),
        ("output", GLASS, {(100, 500): -9999}),
        ("output", GLASS, {(row, row + 1): 307 for row in range(100, 160, 2)}),
        ("output", GLASS, {(5, 6): 9.9e37, (50, 60): -3.4028235e38}),
        ("input", GLASS, {(100, 104): 253}),
        ("input", GAS, {(100, 101): 248}),
        ("actuator", GAS, {(100, 104): 253}),
        ("actuator", 100.0 * PULSES, {(10, 12): 32767}),
        ("setpoint", np.full(600, 1185), {(10, 12): -999.9, (20, 22): 2147483647}),
    ],
)
def test_other_state_codes(role, values, codes, tmp_path):
    coded = with_codes(values, codes)
    assert_remedies_work(tmp_path, *signal(tmp_path, role, coded), "X", coded != values)


def test_no_range_is_offered_for_a_code_among_real_values(tmp_path):
    heating = with_codes(np.linspace(20, 1200, 600) + NOISE, {(500, 504): 253})
    warnings = ingested(tmp_path, *signal(tmp_path, "output", heating)).warnings
    assert "missing_values = [253]" in warnings and "range" not in warnings


@pytest.mark.parametrize(
    ("role", "values"),
    [
        ("input", 1.0 * PULSES),
        ("input", 65535.0 * PULSES),
        ("input", np.where(PULSES, 0, 400 + NOISE)),
        ("input", np.where(PULSES, 100, GAS)),
        ("input", np.where(PULSES, 1500 + NOISE, 0.01 * NOISE)),
        ("input", np.where(PULSES, 900, 1185)),
        ("input", np.where(PULSES, 400, np.linspace(1180, 1185, 600))),
        ("input", np.linspace(400, 999, 600).round()),
        ("actuator", np.where(PULSES, 120, 400 + NOISE)),
        ("actuator", np.where(PULSES, 255, 0)),
        ("setpoint", np.where(PULSES, 999, 1020)),
        ("output", with_codes(GLASS, {(300, 301): 253})),  # A spike, which is set aside.
        ("output", np.where(PULSES, GLASS - 300, GLASS)),
        ("output", np.maximum(1185 - 40.0 * np.arange(600), 20)),
    ],
)
def test_valves_set_points_and_real_moves_are_no_codes(role, values, tmp_path):
    assert "jumps to" not in ingested(tmp_path, *signal(tmp_path, role, values)).warnings


def test_the_simulated_plant_has_no_codes(tmp_path):
    made = write_exports(tmp_path, 1)
    plant = next(path for path in made if path.is_file())
    got = ingested(tmp_path, [path for path in made if path.is_dir()], plant.read_text("utf-8"))
    assert "jumps to" not in got.warnings


def test_a_measured_oven_has_no_codes(tmp_path):
    if not (folder := os.environ.get("FOREHEARTH_REFERENCE_DATA")):
        pytest.skip("FOREHEARTH_REFERENCE_DATA does not name the folder of measured records")
    plant = Path(folder, "oven", "plant.toml").read_text("utf-8")
    for path in sorted(Path(folder, "oven", "history").iterdir())[::4]:
        assert "jumps to" not in ingested(tmp_path, [path], plant).warnings


def test_a_good_modified_status_is_named_with_its_remedy(tmp_path):
    paths, plant = case("ip21_good_modified_status")
    before = ingested(tmp_path, paths, plant)
    assert '4 means "good, modified"' in before.warnings
    assert np.flatnonzero(np.isnan(before.values["FH_T"])).tolist() == [3, 5, 6, 7, 9]
    remedy = setting("good_quality", before.warnings)
    assert remedy == "good_quality = [0, 4]"
    after = ingested(tmp_path, paths, f"{plant}\n[source]\n{remedy}")
    assert np.flatnonzero(np.isnan(after.values["FH_T"])).tolist() == [3, 5, 9]
    assert "good_quality" not in after.warnings


def with_quality(label, good, other):
    text = long(f"Tag,Time,Value,{label}", "{tag}," + ISO + ",{v}," + good)
    return text.replace(f"1185.1,{good}", f"1185.1,{other}")


@pytest.mark.parametrize(
    ("label", "good", "other"),
    [("Status", "0", "8"), ("Quality", "1", "3"), ("Quality", "Good", '"Set ""by hand"""')],
)
def test_any_quality_of_unknown_meaning_is_named_with_its_remedy(label, good, other, tmp_path):
    got = read(tmp_path, text := with_quality(label, good, other))
    got.assert_record(Z1_T={0: np.nan})
    read(tmp_path, text, f"[source]\n{setting('good_quality', got.warnings)}").assert_record()


@pytest.mark.parametrize(
    ("label", "good", "bad"),
    [("Status", "0", "-246"), ("Quality", "192", "24"), ("Quality", "Good", "Comm Failure")],
)
def test_a_quality_known_to_be_bad_needs_no_warning(label, good, bad, tmp_path):
    assert not read(tmp_path, with_quality(label, good, bad)).warnings


@pytest.mark.parametrize(
    ("name", "first_row"),
    [
        (
            "init_repeated_names",
            {"0011 Low": 1179.9, "0011 High": 1180.3, "0012 Low": 3.01, "0012 High": 3.11},
        ),
        ("init_shift_jis", {"炉温度": 1179.9, "ガス流量": 3.01}),
    ],
)
def test_a_draft_reads_every_column_under_its_name(name, first_row, tmp_path):
    (path,) = (CASES / name).glob("input.*")
    result = CliRunner().invoke(app, ["init", str(path), "-o", str(tmp_path / "draft.toml")])
    got = ingested(tmp_path, [path], result.stdout)
    assert {tag: values[0] for tag, values in got.values.items()} == pytest.approx(first_row)
