"""A path that is untrusted but minor, wherever a model is shown or used."""

from dataclasses import replace
from io import StringIO

from rich.console import Console

from forehearth.cli.pipeline.summary import print_summary
from forehearth.flows.summary import ConfigurationSummary, RunSummary, ZoneSummary
from forehearth.report import State, write_report
from forehearth.report.morning.charts import then_and_now
from forehearth.tasks import Model, Reason, Refusal, advise
from forehearth.tasks.display.model_text import describe_model
from forehearth.tasks.windows.outcome import ModelChange

from support.report import detailed_workspace, model

(ROOM,) = model(0.1, 900, 0, Reason.WIDE_INTERVAL, inputs=["ROOM"]).paths
MODEL = Model("T", (*model().paths, replace(ROOM, minor=True)))


def test_the_text_calls_the_model_trusted_and_only_that_path_minor():
    heading, gas, room, _ = describe_model(MODEL).split("\n\n")
    assert heading == "Model of T: trusted" and "minor" not in gas
    assert "untrusted, but minor" in room and "wide_interval" in room


def test_a_run_names_it_under_the_table(tmp_path):
    zone = ZoneSummary("Z1", {"model_changes": 1}, {}, MODEL.to_dict())
    summary, text = RunSummary("p", True, "", [ConfigurationSummary("c", None, [zone])]), StringIO()
    print_summary(summary, tmp_path, Console(file=text))
    assert "Untrusted, but too minor to count: ROOM in Z1.\n" in text.getvalue()


def test_nothing_is_tuned_or_fed_forward_from_it():
    advice = advise(MODEL, "GAS", 1.0)
    assert not advice.feedforward and any("No feedforward from ROOM" in n for n in advice.notes)
    assert isinstance(advise(MODEL, "ROOM", 1.0), Refusal)


def test_a_model_with_it_is_a_sounder_then_than_an_untrusted_one():
    untrusted = Model("T", (*model().paths, ROOM))
    changes = [
        ModelChange(*item) for item in ((0, "a", MODEL), (1, "b", untrusted), (9, "c", MODEL))
    ]
    assert then_and_now(changes, None)[0].model_id == "a"


def test_the_page_calls_the_throughputs_path_minor_and_the_zone_fine(tmp_path):
    pull = replace(ROOM, input="PULL", minor=True, hold="linear")
    report = write_report(detailed_workspace(tmp_path, pull))
    text = report.path.read_text(encoding="utf-8")
    assert report.zones["Z"].state is State.FINE
    assert "Minor, and not trusted" in text and "Not trusted:" not in text
