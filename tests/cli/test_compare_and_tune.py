"""`forehearth compare` and `forehearth tune`."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from forehearth.catalog.plant import parse_plant
from forehearth.cli.app import app
from forehearth.demo.plant import ORIGINAL_CONTROLLER, plant_text
from forehearth.report import compare
from forehearth.storage import Workspace
from forehearth.tasks import InputError, advise

GAS = {"input": "Z1_GAS", "input_offset": 3.0, "hold": "zoh", "num": [5.2], "delay_s": 23.4}
GAS |= {"den": [7060.0, 248.0, 1.0], "gain_ci95": [5.0, 5.4], "delay_ci95_s": [20.1, 26.7]}
MODEL = {"output": "Z1_T", "output_offset": 1195.0, "verdict": "trusted", "reasons": []}
MODEL |= {"paths": [GAS], "sample_time_s": 1.0}
SEEN = {"kp": 0.1, "ti_s": 240.0, "td_s": 0.0, "derivative_on": "output", "derivative_filter_s": 0}
LOOP = {"reproduced": True, "stable": True, "mismatch": 0.05, "actuator": "Z1_GAS"}
LOOP |= {"controller": SEEN}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.toml").write_text(plant_text())


def command(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


def tune_file(model, *arguments, **options):
    Path("model.json").write_text(json.dumps(model))
    return command("tune", "--model", "model.json", *arguments, **options)


def test_compare_prints_the_ranking_and_imports_no_service(clean_run):
    script = (
        "import sys; from forehearth.cli.app import app; app(standalone_mode=False);"
        "sys.exit(bool({'prefect', 'mlflow', 'distributed'} & set(sys.modules)))"
    )
    arguments = [sys.executable, "-c", script, "compare", "--json", "-w", clean_run]
    printed = subprocess.run(arguments, check=True, stdout=subprocess.PIPE).stdout
    assert json.loads(printed) == compare(clean_run).to_dict()
    text = command("compare", "-w", clean_run)
    assert "(simulated data)" in text and "1. default" in text and "CET" in text


def test_tune_uses_the_model_of_the_time_asked_for(clean_run):
    spans = Workspace.open(clean_run).timelines()["Z3"].models()
    span = next(item for item in spans if not item.model.paths[0].reasons)
    found = command("tune", "Z3", "--at", span.valid_from.isoformat(), "-w", clean_run, "--json")
    pid = advise(span.model, "Z3_GAS", 10.0).proposed.pid
    assert [found[key] for key in ("kp", "ti_s", "td_s")] == [pid.kp, pid.ti_s, 0]
    assert found["model_id"] == span.model_id and found["simulated"]


def test_with_no_model_tune_declines_and_names_a_test(clean_run):
    found = command("tune", "Z3", "--at", "2026-03-01", "-w", clean_run, "--json", status=1)
    assert found["declined"] and found["kp"] is None
    assert "set point" in found["test_move"]["description"]
    with pytest.raises(InputError, match="no zone 'Z7'"):
        command("tune", "Z7", "-w", clean_run)


def test_the_plant_file_adds_present_settings_units_and_spans(tmp_path):
    found = tune_file(MODEL, "--plant", "plant.toml", "--pid", "--plot", "tune.svg", "--json")
    assert found["zone"] == "Z1" and found["td_s"] > 0
    assert found["present"]["proportional_band_percent"] == pytest.approx(12)
    assert found["worst_case"]["peak_sensitivity"] > found["peak_sensitivity"] > 1
    assert "change of Z1_GAS (kPa)" in (tmp_path / "tune.svg").read_text()
    text = tune_file(MODEL, "Z1", "--plant", "plant.toml")
    assert "Present" in text and "kPa per degC" in text


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "stated",
    [
        'band = 12, repeats_per_min = 0.15, form = "series", span = [800, 1400]',
        "gain = 8, ti_min = 4, td_s = 10",
        "kp = 0.1, ki_per_min = 0.025",
        "kp = 0.1, ti_s = 240",
    ],
)
def test_the_advice_typed_into_the_plant_file_is_the_advised_controller(stated, sign):
    def state(line):
        text = plant_text().replace("controller = { kp = 0.1, ti_s = 240, td_s = 0 }", line)
        Path("plant.toml").write_text(text)
        return parse_plant(text).zones["Z1"].controller.pid

    state(f"controller = {{ {stated} }}")
    path = GAS | {"num": [sign * 5.2], "gain_ci95": sorted([sign * 5.0, sign * 5.4])}
    arguments = MODEL | {"paths": [path]}, "--plant", "plant.toml", "--pid"
    found, text = tune_file(*arguments, "--json"), tune_file(*arguments)
    for key, value in tomllib.loads(f"table = {{ {stated} }}")["table"].items():
        present = found["present"]["settings"][key]
        assert (abs(present) if key[0] == "k" else present) == pytest.approx(value)
        if key not in ("form", "span"):
            assert f"{key} = {found['settings'][key]:.3g}," in text.replace(" (", ",")
    typed = state(text.splitlines()[-1])
    assert ("direct-acting" in text) == (sign < 0) and typed.td_s > 0
    assert (abs(typed.kp), typed.ti_s, typed.td_s) == pytest.approx(
        (abs(found["kp"]), found["ti_s"], found["td_s"]), rel=0.01
    )


def test_with_no_controller_stated_each_band_names_its_form():
    Path("plant.toml").write_text(re.sub("controller = .*", "", plant_text()))
    arguments = MODEL, "--plant", "plant.toml", "--pid"
    found, text = tune_file(*arguments, "--json"), tune_file(*arguments)
    # The actuator's range is 6 wide, and the output's 500.
    ideal, series = (100 * 6 / 500 / item["kp"] for item in (found, found["series"]))
    assert series > 1.1 * ideal and found["series_band_percent"] == pytest.approx(series)
    assert re.search(rf"Ideal: band, ti_s, td_s +{ideal:.3g}, ", text)
    assert re.search(rf"Series: band, ti_s, td_s +{series:.3g}, ", text)
    assert ": band" not in tune_file(MODEL, "--pid")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(("--plant", "plant.toml"), "the zone's upstream temperature"), ((), "a measured input")],
)
def test_a_measurement_is_refused_as_the_actuator(arguments, words):
    model = MODEL | {"paths": [GAS, GAS | {"input": "WE_T", "hold": "linear"}]}
    with pytest.raises(InputError, match=f"'WE_T' is {words}"):
        tune_file(model, *arguments, "--actuator", "WE_T")
    assert tune_file(model, *arguments, "--actuator", "Z1_GAS", "--json")["kp"] > 0


def test_a_zones_upstream_tag_is_refused_as_the_actuator(clean_run):
    with pytest.raises(InputError, match="'Z2_T' is the zone's upstream temperature"):
        command("tune", "Z3", "--actuator", "Z2_T", "-w", clean_run)


def test_the_demos_plant_file_states_its_controllers():
    for zone in parse_plant(plant_text()).zones.values():
        assert zone.controller.model_dump() == ORIGINAL_CONTROLLER.ideal()


def test_an_exported_list_gives_the_zones_last_model():
    later = MODEL | {"zone": "A", "paths": [GAS | {"num": [-5.2], "gain_ci95": [-5.4, -5.0]}]}
    found = tune_file([MODEL | {"zone": "A"}, later, MODEL | {"zone": "B"}], "A", "--json")
    assert found["kp"] == pytest.approx(-tune_file(MODEL, "--json")["kp"])
    assert found["action"] == "direct"


@pytest.mark.parametrize("own", [{}, {"reasons": []}])
def test_an_untrusted_file_is_declined(own):
    untrusted = MODEL | {"verdict": "untrusted", "reasons": ["feedback_only"], "paths": [GAS | own]}
    text = tune_file(untrusted, status=1)
    assert "only feedback moved the actuator" in text and "forehearth prbs" in text


def test_a_files_loop_check_is_reported_and_obeyed():
    found = tune_file(MODEL | {"loop": LOOP}, "--json")
    assert found["loop"] == LOOP and "kp = 0.1, ti_s = 240" in found["notes"][0]
    for model in (MODEL, MODEL | {"loop": None}, MODEL | {"loop": LOOP | {"actuator": "AIR"}}):
        found = tune_file(model, "--json")
        assert found["loop"] is None and "could not be checked" in found["notes"][0]
    failed = MODEL | {"loop": LOOP | {"reproduced": False, "mismatch": 0.8}}
    assert "a mismatch of 80 %" in tune_file(failed, status=1)
    edited = MODEL | {"loop": LOOP, "paths": [GAS | {"delay_s": 2000.0, "delay_ci95_s": None}]}
    found = tune_file(edited, "--json", status=1)
    assert found["reasons"] == ["loop_not_reproduced"] and not found["loop"]["stable"]


@pytest.mark.parametrize("reasons", [[], ["wide_interval"]])
def test_no_test_in_manual_is_proposed_for_an_unstable_plant(reasons):
    unstable = GAS | {"den": [50.0, -1.0], "gain_ci95": None, "reasons": reasons}
    text = tune_file(MODEL | {"paths": [unstable]}, status=1)
    assert "do not put the loop in manual" in text and "forehearth prbs" not in text


@pytest.mark.parametrize("reason", ["too_few_frequencies", "not_settled", "rival_models"])
def test_lags_that_the_data_leaves_open_do_not_size_the_test(reason):
    found = tune_file(MODEL | {"paths": [GAS | {"reasons": [reason]}]}, "--json", status=1)
    assert found["reasons"] == [reason] and found["test_move"]["hold_s"] is None


def test_an_integrating_path_gets_text_json_and_a_plot(tmp_path):
    level = GAS | {"num": [0.02], "den": [30.0, 1.0, 0.0], "gain_ci95": None}
    model = MODEL | {"paths": [level | {"rate_ci95": [0.019, 0.021]}]}
    assert "integrating at a rate of 0.02 per s, lag 30 s" in tune_file(model, "--pid")
    found = tune_file(model, "--plot", "level.svg", "--json")
    reduced = {"gain": None, "lag_s": None, "second_lag_s": 0, "delay_s": 38.9, "rate": 0.02}
    assert found["reduced_model"] == pytest.approx(reduced)
    assert "change of Z1_GAS" in (tmp_path / "level.svg").read_text()


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ({"ranking": []}, [], "lacks the key 'paths'"),
        ("text", [], "holds no model"),
        (MODEL | {"paths": [GAS | {"gain_ci95": ["a", "b"]}]}, [], "holds no model"),
        (MODEL | {"sample_time_s": None}, [], "--dt"),
        (MODEL | {"loop": {"reproduced": True}}, [], "entry of model.json is damaged"),
        (MODEL, ["--dt", "0"], "above 0"),
        (MODEL, ["--closed-loop-time", "nan"], "above 0"),
        (MODEL, ["--actuator", "Z1_GAZ"], "Did you mean 'Z1_GAS'"),
        (MODEL, ["Z2", "--plant", "plant.toml"], "has the output 'Z2_T'"),
        (MODEL, ["--plot", "tune.doc"], "ends in"),
        ([MODEL | {"zone": "A"}, MODEL | {"zone": "B"}], [], "needs the name of a zone"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(model, arguments, message):
    with pytest.raises(InputError, match=message):
        tune_file(model, *arguments)
