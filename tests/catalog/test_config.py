"""The plant file's `config`: what it may name, and that everything uses it unless told."""

import json
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

from forehearth.catalog import load_configuration, load_configurations
from forehearth.cli.app import app
from forehearth.flows.request import RunRequest
from forehearth.flows.status import workspace_status
from forehearth.report import compare, plan_changeover, plan_test, tune, validate, write_report
from forehearth.storage import Workspace, ingest
from forehearth.tasks import InputError

from support.report import identify, ingested, plant_file

VARIANT = "trial:length_s=400"
OWN = 'extends = "rls"\n[windows]\nlength_s = 400\n'


def plant_text(**settings):
    return plant_file({"Z": ("T", ["GAS"], 'throughput = "PULL"')}, **settings)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A simulated zone with the results of a preset and of one variant, but none of `default`."""
    folder, random = tmp_path_factory.mktemp("config"), np.random.default_rng(0)
    gas = 3 + np.repeat(random.normal(0, 0.3, 50), 60)
    output = 1100 + lfilter([0, 0, 0.4], [1, -0.9], gas - 3) + random.normal(0, 0.01, 3000)
    times = np.datetime64("2026-03-02", "ms") + np.arange(3000) * 10_000
    frame = pl.DataFrame({"time": times, "T": output, "GAS": gas, "PULL": np.full(3000, 60.0)})
    workspace = ingested(folder, plant_text(), frame)
    (folder / "trial.toml").write_text('extends = "rls"\n[sweep]\nwindows.length_s = [400, 500]')
    (folder / "variant.toml").write_text(f'name = "{VARIANT}"\n{OWN}')
    for config in ("rls", folder / "variant.toml"):
        identify(workspace, config)
    (folder / "variant.toml").unlink()
    return folder


@pytest.fixture
def naming(stored, tmp_path):
    """Give a copy of that workspace a plant file with this `config`."""
    folder = shutil.copytree(stored, tmp_path / "copy")

    def apply(config):
        (folder / "plant.toml").write_text(plant_text(config=config))
        ingest(Workspace.open(folder / "workspace", folder / "plant.toml"), [])
        return Workspace.open(folder / "workspace")

    return apply


def to_run(workspace, *configs):
    return RunRequest.checked(
        workspace, configs, None, None, None, False, None, None
    ).configurations


def command(workspace, *arguments):
    return CliRunner().invoke(app, [*arguments, "-w", str(workspace.root)], catch_exceptions=False)


def test_a_run_takes_the_preset_the_file_or_the_stored_variant_that_is_named(naming, stored):
    assert to_run(naming("byrski")) == [load_configuration("byrski")]
    workspace, variant = naming(VARIANT), load_configurations(stored / "trial.toml")[0]
    assert [(x.name, x.digest) for x in to_run(workspace)] == [(VARIANT, variant.digest)]
    assert [x.name for x in to_run(workspace, "default", VARIANT)] == ["default", VARIANT]
    (workspace.root.parent / "own.toml").write_text(OWN)
    assert [(x.name, x.digest) for x in to_run(naming("own.toml"))] == [("own", variant.digest)]


def test_a_workspace_that_has_lost_its_plant_file_still_knows_the_files_results(naming):
    folder = naming("own.toml").root.parent
    (folder / "own.toml").write_text(OWN)
    naming("own.toml").results.adopt(load_configuration(folder / "own.toml"))
    for name in ("own.toml", "plant.toml"):
        (folder / name).unlink()
    assert Workspace.open(folder / "workspace").config_name() == "own"


def test_everything_reads_the_plants_results_unless_told(naming, tmp_path):
    workspace = naming(VARIANT)
    assert workspace.timeline("Z").window == workspace.timelines()["Z"].window == 40
    assert workspace.predictions().config == tune(workspace, "Z").config == VARIANT
    assert validate(workspace, "Z").span == workspace.timeline("Z", VARIANT).current
    assert plan_test(workspace, "Z", 1.0).plan.input == "GAS"
    assert workspace_status(workspace)["report_config"] == VARIANT
    assert f"Configuration <b>{VARIANT}</b>" in write_report(workspace).path.read_text("utf-8")
    with pytest.raises(InputError, match=f"models of '{VARIANT}' hold for one job"):
        plan_changeover(workspace, 60, {})
    assert json.loads(command(workspace, "tune", "Z", "--json").stdout)["config"] == VARIANT
    assert command(workspace, "export", "windows", "-o", str(tmp_path / "w.csv")).exit_code == 0
    assert tune(workspace, "Z", config="rls").config == "rls"
    with pytest.raises(InputError, match="no results of configuration 'default'"):
        tune(workspace, "Z", config="default")
    with pytest.raises(InputError, match="no results of configuration 'default'"):
        command(workspace, "tune", "Z", "--config", "default")


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("byrsky", "no preset, no file, and has not been run.*Did you mean 'byrski'"),
        ("trial:length_s=500", "first run its file with --config"),
        ("gone.toml", "no such file.*relative to the plant file"),
        ("trial.toml", f'sweeps over 2 variants.*such as "{VARIANT}"'),
    ],
)
def test_a_name_that_stands_for_no_one_configuration_is_refused(naming, config, message):
    workspace = naming(config)
    for use in (to_run, write_report, Workspace.timelines):
        with pytest.raises(InputError, match=message):
            use(workspace)
    assert [item.name for item in to_run(workspace, "rls")] == ["rls"]


def test_a_configuration_that_has_not_been_run_is_not_passed_over_in_silence(naming):
    workspace = naming("byrski")
    with pytest.raises(InputError, match="'byrski', has no results yet"):
        write_report(workspace)
    assert any("'byrski', has no results" in x for x in workspace_status(workspace)["warnings"])


def test_compare_ends_with_the_line_that_makes_its_winner_the_plants(naming):
    workspace = naming("default")
    best, text = compare(workspace).ranking[0].config, command(workspace, "compare").stdout
    assert text.endswith(f'\nconfig = "{best}"\n') and "`plan` cannot use them" in text
    assert compare(naming(best)).advice.endswith("is already the plant's configuration.")


def test_a_file_that_has_a_presets_name_is_not_taken_for_the_preset(naming, monkeypatch):
    workspace, preset = naming("default"), load_configuration("rls")
    edited = replace(preset, settings=load_configuration("rls-ud").settings)
    monkeypatch.setattr("forehearth.report.comparison.load_configuration", lambda _: edited)
    assert compare(workspace, ["rls"]).advice.endswith('config = "rls.toml"')
