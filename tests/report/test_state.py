"""A zone's state in scenarios whose truth is known. Times are hours from Monday 2 March, UTC."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from forehearth.catalog.zones import Gate
from forehearth.report.clock import PlantClock
from forehearth.report.morning.judgement import judgement
from forehearth.storage import Grid, Quality
from forehearth.storage.assessment.recent import stopped_by
from forehearth.storage.quality import usable
from forehearth.tasks.assessment.data_faults import RecentData, find_data_faults
from forehearth.tasks.assessment.state import State, ZoneFacts, assess
from forehearth.tasks.models.change import Aspect, Change
from forehearth.tasks.models.model import Model, Reason
from forehearth.tasks.windows.outcome import ModelChange, Status, Window

from support.report import made_up_diagnoses, model

GRID, HOUR, DAY = Grid(10.0), 360, 8640
ZERO = GRID.index(datetime(2026, 3, 2, tzinfo=UTC))
ALARM = Reason.DYNAMICS_CHANGED
GATE = Gate("PULL", 0, None)


def at(hours):
    return ZERO + round(hours * HOUR)


def judged(now, models, data=None, windows=(), results_stop=None, diagnoses=()):
    changes = [ModelChange(at(hours), f"m{hours}", item) for hours, item in models if hours <= now]
    data = data or RecentData(at(now) - DAY, at(now), DAY)
    clock = PlantClock(GRID, "Europe/Warsaw")
    known = [item for item in diagnoses if item.stop <= at(now)]
    facts = ZoneFacts(10.0, DAY, data, changes, windows, results_stop or at(now), known)
    return judgement(assess(facts), "Z", clock, "°C", {})


def refits(start, stop, gain=6.0, lag_s=200.0, seed=0):
    """A trusted model every three hours, scattered by up to a tenth as real fits are."""
    random = np.random.default_rng(seed)
    return [
        (hours, model(*(np.array([gain, lag_s, 60]) * random.uniform(0.9, 1.1, 3))))
        for hours in range(start, stop, 3)
    ]


def confirming(*changes):
    """Diagnoses of a change that shows from hour 26, and is confirmed at hour 32."""
    return made_up_diagnoses(at(0), at(200), at(26), changes)


WEAKER = Change("GAS", Aspect.GAIN, 6.0, 4.5)


def test_a_change_is_a_note_while_suspected_and_news_for_36_hours_once_confirmed():
    def on(now):
        return judged(now, refits(2, 200), diagnoses=confirming(WEAKER))

    assert (on(27).state, on(27).notes) == (State.FINE, ())
    for now in (28, 31):
        assert (on(now).state, on(now).change) == (State.FINE, None)
        assert on(now).notes == (
            "A change is suspected since Tue 3 Mar, 03:00, but it may be a disturbance.",
        )
    for now in (32, 48, 68):
        assert (on(now).state, on(now).change.index, on(now).notes) == (State.CHANGED, at(26), ())
    assert on(69).sentence == "The model is trusted, with no change in the last 36 h."


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            [Change("GAS", Aspect.LAG, 200, 150), WEAKER],
            "to GAS is 25 % weaker and has a total lag of 150 s instead of 200 s.",
        ),
        ([Change("GAS", Aspect.GAIN, -4, -6)], "to GAS is 50 % stronger."),
        ([Change("GAS", Aspect.GAIN, 4, -4)], "to GAS has changed its sign."),
        ([Change("GAS", Aspect.GAIN, 0, 4)], "to GAS has appeared."),
        (
            [Change("AIR", Aspect.DELAY, 20, 120), WEAKER],
            "to GAS is 25 % weaker. That to AIR changed too.",
        ),
        ([], "is different, though no single parameter stands out."),
    ],
)
def test_the_sentence_gives_the_diagnosis_own_figures_in_plant_time(changes, words):
    found = judged(48, refits(2, 48), diagnoses=confirming(*changes))
    assert found.sentence == f"Since Tue 3 Mar, 03:00, the response {words}"


def test_models_that_differ_are_no_change_unless_the_estimator_says_so():
    models = [(2, model(6)), (26, model(6, 180, 60, ALARM)), (29, model(3, 100))]
    unchanged = judged(48, models, diagnoses=made_up_diagnoses(at(0), at(48)))
    assert (unchanged.state, unchanged.change) == (State.FINE, None)
    assert judged(48, models).sentence == "The model is trusted."


def test_a_change_shows_beside_an_untrusted_model_which_outlasts_it():
    (still,) = model(0.0, 10, 0, Reason.TOO_LITTLE_EXCITATION, inputs=["UP"]).paths
    models = [(hours, Model("T", (*item.paths, still))) for hours, item in refits(2, 100)]
    found = judged(48, models, diagnoses=confirming(WEAKER))
    assert (found.state, found.change.input) == (State.CHANGED, "GAS")
    assert "UP moved too little" in found.notes[0]
    later = judged(100, models, diagnoses=confirming(WEAKER))
    assert later.state is State.NO_MODEL and "UP moved too little" in later.sentence
    assert later.notes == ("Its response to GAS is trusted.",)


def test_compression_is_a_note_and_where_it_spoils_the_model_has_a_remedy():
    note = "The historian seems to compress T, with a deadband of about 0.2 °C."
    mild = judged(48, [(2, replace(model(), compression=0.2))])
    assert (mild.state, mild.notes) == (State.FINE, (note,))
    untrusted = model(5, 180, 60, Reason.WIDE_INTERVAL, Reason.POOR_VALIDATION, Reason.COMPRESSED)
    found = judged(48, [(2, model()), (26, untrusted)])
    assert found.sentence.startswith("No model has been trusted since Tue 3 Mar, 03:00: the hist")
    assert "deadband on the output and the actuator" in found.advice


def windows(hours, error=lambda _: 0.1, status=Status.PREDICTED):
    starts = range(at(0), at(hours), 25)
    return [
        Window(k, k + 25, status, 25, "m", 25, error(k) and 0.1, 0.3, rmse_model=error(k))
        for k in starts
    ]


def test_a_zone_without_a_model_says_what_it_waits_for():
    waiting = windows(3, lambda _: None, Status.FIRST_FIT)
    assert "waits for the inputs to move" in judged(3, [], windows=waiting).sentence
    ended = judged(3, [(1, model()), (2, None)], windows=windows(3, status=Status.DIVERGED))
    assert ended.sentence.startswith("There has been no model since Mon 2 Mar, 03:00: the last")


def test_a_trusted_model_that_has_stopped_predicting_is_not_fine():
    missing = judged(48, [(1, model())], windows=windows(48, lambda k: 0.1 + 0.4 * (k > at(43))))
    assert missing.state is State.NO_MODEL and "5 times its usual size" in missing.sentence
    upset = windows(48, lambda k: 0.1 + 9.0 * (at(46) < k < at(47)))
    assert judged(48, [(1, model())], windows=upset).state is State.FINE


def last_day(faults=(), pull=()):
    """Judge hours 24 to 48. A fault is (tag, code, from, to), and `pull` (value, from, to)."""
    tags, quality = ["T", "GAS", "PULL"], np.full((3, DAY), Quality.GOOD, np.uint8)
    values = np.full(DAY, 60, np.float32)

    def span(start, stop):
        return slice(at(start) - at(24), at(stop) - at(24))

    for tag, code, *hours in faults:
        quality[tags.index(tag), span(*hours)] = code
    for value, *hours in pull:
        values[span(*hours)] = value
    return find_data_faults(
        tags, quality, usable(quality), stopped_by(GATE, values, 16 * HOUR), at(24), 2
    )


def blank(start, stop):
    return [(tag, Quality.NO_DATA, start, stop) for tag in ("T", "GAS", "PULL")]


@pytest.mark.parametrize(
    ("data", "sentence"),
    [
        (
            last_day([("T", Quality.FROZEN, 46.5, 48)]),
            "T has been stuck at one value since Tue 3 Mar, 23:30.",
        ),
        (
            last_day([("GAS", Quality.OUT_OF_RANGE, 24, 48)]),
            "GAS has been out of range for at least 24 h.",
        ),
        (
            last_day(blank(30, 34), [(np.nan, 30, 34)]),
            "T, GAS and PULL were without data for 4 h from Tue 3 Mar, 07:00.",
        ),
        (
            last_day([("T", Quality.BAD_QUALITY, k, k + 1) for k in (25, 30, 35)]),
            "T was marked bad by the historian for 3 h of the last 24 h, in 3 stretches, such as "
            "1 h from Tue 3 Mar, 02:00.",
        ),
        (
            last_day(blank(25, 47), [(0, 24, 48), (np.nan, 25, 47)]),
            "T, GAS and PULL were without data for 22 h from Tue 3 Mar, 02:00.",
        ),
    ],
)
def test_bad_data_names_the_tag_the_fault_and_the_time(data, sentence):
    found = judged(48, refits(2, 48), data)
    assert (found.state, found.sentence) == (State.BAD_DATA, sentence)


@pytest.mark.parametrize(
    "data",
    [
        last_day(
            [("T", Quality.OUT_OF_RANGE, 31, 48), ("GAS", Quality.FROZEN, 30, 48)], [(0, 30, 48)]
        ),
        last_day(blank(32, 44), [(0, 30, 48), (np.nan, 32, 44)]),
    ],
    ids=["cold sensors", "logger switched off"],
)
def test_a_stopped_line_is_not_bad_data(data):
    found = judged(48, refits(2, 30), data)
    assert found.state is State.FINE
    assert found.notes == ("The zone has been stopped since Tue 3 Mar, 07:00.",)


def test_a_short_fault_is_only_a_note_and_bridged_dropouts_not_even_that():
    found = judged(48, refits(2, 48), last_day([("T", Quality.NO_DATA, 30, 30.5)]))
    assert found.state is State.FINE and "30 min" in found.notes[0]
    dropouts = [("T", Quality.NO_DATA, k, k + 2 / HOUR) for k in np.arange(24, 48, 10 / HOUR)]
    assert last_day(dropouts).lost == 0


def test_bad_data_comes_first_and_hides_no_change():
    found = judged(
        48, refits(2, 48), last_day([("T", Quality.FROZEN, 44, 48)]), diagnoses=confirming(WEAKER)
    )
    assert found.state is State.BAD_DATA and found.change.index == at(26)
    assert "the response to GAS" in found.notes[0]


def test_results_that_end_early_are_said_to():
    assert "end early" in judged(48, refits(2, 20), results_stop=at(24)).notes[0]


def test_the_hour_that_comes_twice_is_told_apart():
    clock = PlantClock(GRID, "Europe/Warsaw")
    first = GRID.index(datetime(2026, 10, 25, 0, 30, tzinfo=UTC))
    labels = [clock.label(first + k * HOUR) for k in range(3)]
    assert labels == ["Sun 25 Oct, 02:30 CEST", "Sun 25 Oct, 02:30 CET", "Sun 25 Oct, 03:30"]
    assert replace(clock, elapsed=True).label(HOUR + 7) == "1:01:10"


def test_a_minor_path_neither_spoils_a_zone_nor_is_named_as_the_cause():
    def beside_minor(main, hold):
        (path,) = model(1.0, 100, 0, Reason.WIDE_INTERVAL, inputs=["AIR"]).paths
        return Model("T", (replace(path, minor=True, hold=hold), *main.paths))

    idle_valve = judged(48, [(2, beside_minor(model(), "zoh"))])
    assert idle_valve.state is State.FINE
    assert idle_valve.notes == ("Its response to AIR is not trusted, but is minor at present.",)
    measured = judged(48, [(2, beside_minor(model(), "linear"))])
    assert (measured.state, measured.notes) == (State.FINE, ())
    found = judged(48, [(2, beside_minor(model(5, 180, 60, Reason.WIDE_INTERVAL), "linear"))])
    assert found.state is State.NO_MODEL and "for GAS, " in found.sentence
    assert "AIR" not in found.sentence + found.advice
