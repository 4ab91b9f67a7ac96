"""The manual names everything public, and its examples run and say what it says they do."""

import doctest
import re
import runpy
import shutil
import sys
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

import forehearth
from forehearth.cli.app import app
from forehearth.demo import simulate_plant
from forehearth.report import tune

from released.surface import describe
from support.report import identify, ingested

ROOT = Path(__file__).parents[1]
PUBLIC = {
    name: getattr(package, name)
    for part in ("catalog", "demo", "flows", "report", "storage", "tasks")
    for package in [import_module(f"forehearth.{part}")]
    for name in package.__all__
}
METHODS = {name: getattr(forehearth.Workspace, name) for name in ("signals", "predictions")}
WITH_EXAMPLE = {
    name: thing.__doc__ for name, thing in (PUBLIC | METHODS).items() if ">>>" in thing.__doc__
}


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def run_example(name, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.fixture(scope="module")
def after_the_demo(demo, tmp_path_factory):
    return shutil.copytree(demo[0], tmp_path_factory.mktemp("manual") / "demo")


def test_the_top_package_gives_the_main_entry_points_and_each_has_an_example():
    assert sorted(forehearth.__all__) == ["Workspace", "fit", "run"]
    for name in forehearth.__all__:
        assert getattr(forehearth, name) is PUBLIC[name] and name in WITH_EXAMPLE


@pytest.mark.parametrize("name", WITH_EXAMPLE)
def test_a_docstrings_example_gives_what_it_shows(name, after_the_demo):
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLE[name], {}, name, None, None)
    with chdir(after_the_demo):
        result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


def test_the_api_overview_lists_every_public_name():
    text = page("reference/api/index.md")
    assert [name for name in PUBLIC if f"`{name}`" not in text] == []


def test_every_command_and_flag_is_documented():
    words = set(re.findall(r"[\w-]+", page("reference/commands.md")))
    lines = [key.split()[2:] for key in describe() if key.startswith("$")]
    assert lines and [line for line in lines if "argument" not in line and set(line) - words] == []


def test_the_links_outside_the_site_lead_somewhere():
    for path in (ROOT / "README.md", ROOT / "examples" / "README.md"):
        links = re.findall(r"\]\(([^)#]+)", path.read_text(encoding="utf-8"))
        assert links and [link for link in links if not (path.parent / link).exists()] == []


def test_the_tutorial_gives_a_better_loop(tmp_path, capsys):
    text = page("tutorial.md")
    workspace = ingested(tmp_path, re.search(r"(?s)```toml\n(.*?)```", text)[1], simulate_plant(1))
    identify(workspace)
    pid = tune(workspace, "Z1", derivative=True).outcome.proposed.pid
    shown = re.search(r"try_settings.py (.*)", text)[1].split()
    assert list(map(float, shown)) == pytest.approx(list(pid.ideal().values()), rel=0.1)
    with chdir(tmp_path):
        run_example("try_settings.py", *shown)
    original, retuned = map(float, re.findall(r"([\d.]+) °C", capsys.readouterr().out))
    assert retuned < 0.8 * original and (tmp_path / "retuned.png").exists()


def test_the_tutorial_ends_with_a_shorter_changeover(after_the_demo, capsys):
    _, *arguments = re.search(r"(?m)^forehearth plan .*", page("tutorial.md"))[0].split()
    del arguments[1:3]  # The demo's workspace is the default one here.
    with chdir(after_the_demo):
        assert CliRunner().invoke(app, arguments).exit_code == 0
        run_example("try_plan.py", "plan.csv")
    found = re.findall(r"after (\d+) min, integrated error ([\d.]+)", capsys.readouterr().out)
    (before_min, before), (after_min, after) = (map(float, row) for row in found)
    assert after < 0.75 * before and after_min < before_min


def test_the_example_that_fits_one_zone(tmp_path, capsys):
    with chdir(tmp_path):
        run_example("fit_one_zone.py")
    assert "Proposed PI" in capsys.readouterr().out and (tmp_path / "fit.png").exists()


def test_the_example_that_follows_a_job_change(
    tmp_path, capsys, prefect_api, scheduler, monkeypatch
):
    # The tests' own cluster takes the place of the one that the script would start.
    run = forehearth.run
    monkeypatch.setattr(forehearth, "run", lambda *a, **k: run(*a, **k, scheduler=scheduler))
    monkeypatch.setattr("logging.disable", lambda _: None)  # It would outlast the test.
    with chdir(tmp_path):
        run_example("follow_a_job_change.py")
    before, now = map(float, re.findall(r"gain ([\d.]+)", capsys.readouterr().out))
    assert now < before  # More glass takes up the same heat.


def test_the_example_of_a_months_statistics(tmp_path, capsys, scheduler, monkeypatch):
    # Two days stand for the month, and the tests' own cluster for the one that it would start.
    history = simulate_plant(2)
    monkeypatch.setattr("forehearth.demo.simulate_plant", lambda days: history)
    with chdir(tmp_path):
        run_example("month_statistics.py", "--scheduler", scheduler)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[3:]]
    assert {row[0] for row in rows} == set(history.columns) - {"time"}
    for tag, _, *figures in rows:
        column = history[tag]
        expected = [column.mean(), column.std(), column.min(), column.max(), 100]
        assert list(map(float, figures)) == pytest.approx(expected, abs=0.011)


def test_the_page_on_analysis_runs_as_written(after_the_demo):
    names = {}
    with chdir(after_the_demo):
        exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page("how-to/analyse.md"))), names)
    assert names["hourly"].sizes == {"time": 24}
    assert (names["hour"]["Z1_T"] - names["hour"]["free run"]).abs().max() < 2
