"""A replaced thermocouple in the plant file: which results it outdates, and what they become."""

import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import signal

from forehearth.catalog import load_configuration
from forehearth.catalog.plant import parse_plant
from forehearth.catalog.zones import zone_signals
from forehearth.flows.cluster.planning import plan_zone
from forehearth.storage import Workspace
from forehearth.storage.assessment.zones import Assessor
from forehearth.storage.results.chain import PAGE_CHUNKS
from forehearth.tasks import Status

from support.report import identify, ingested

DAYS, ROWS, CONFIG = 2 * PAGE_CHUNKS + 4, 96, "rls"
START = datetime(2026, 1, 1, tzinfo=UTC)
# In days. The time that is set aside reaches into the chunk before.
REPLACED = DAYS - 1 + 1 / 48
PLANT = """
name = "slow line"
simulated = true
sample_time_s = 900
chunk_days = 1
zones.REAR = { output = "T1", inputs = [{ tag = "GAS1" }] }
zones.FRONT = { output = "T2", inputs = [{ tag = "GAS2" }, { tag = "T1", role = "upstream" }] }
zones.OTHER = { output = "T3", inputs = [{ tag = "GAS1" }] }
tags.T1 = { range = [-100, 100] }
tags.SIDE = {}
"""


def event(day, what='zone = "REAR"', kind="thermocouple replaced"):
    time = (START + timedelta(days=day)).isoformat()
    return f'[[events]]\ntime = {time}\nkind = "{kind}"\n{what}\n'


def history():
    random, count, index = np.random.default_rng(0), DAYS * ROWS, round(REPLACED * ROWS)
    gas = random.normal(size=(2, count // 8)).repeat(8, axis=1)
    rear = signal.lfilter([0, 0.4], [1, -0.8], gas[0])
    front = signal.lfilter([0, 0.2], [1, -0.8], gas[1] + rear)
    readings = np.array([rear, front, rear]) + random.normal(0, 0.01, (3, count))
    readings[0, index:] += 20
    readings[0, index - 1 : index + 3] = 999  # The circuit is open.
    columns = dict(zip(["T1", "T2", "T3", "GAS1", "GAS2"], [*readings, *gas], strict=True))
    times = [START + timedelta(minutes=15 * k) for k in range(count)]
    return pl.DataFrame({"time": times, "SIDE": rear, **columns})


@pytest.fixture(scope="module")
def unrecorded(tmp_path_factory):
    identify(workspace := ingested(tmp_path_factory.mktemp("replaced"), PLANT, history()), CONFIG)
    return workspace


def described(root, text):
    (plant := root.parent / "edited.toml").write_text(PLANT + text)
    return Workspace.open(root, plant)


@pytest.fixture(scope="module")
def recorded(unrecorded, tmp_path_factory):
    root = shutil.copytree(unrecorded.root, tmp_path_factory.mktemp("recorded") / "w")
    identify(workspace := described(root, event(REPLACED)), CONFIG)
    return workspace


def first_due(workspace):
    """Return the first day that is due in each zone, and check that just those are outdated."""
    found, archive = {}, workspace.archive
    for zone in workspace.plant.zones:
        signals = zone_signals(workspace.plant, zone)
        place = (signals, archive, workspace.results, archive.span)
        if (plan := plan_zone(load_configuration(CONFIG), zone, *place)).due:
            found[zone] = PAGE_CHUNKS * len(plan.past) + plan.due[0]
        assert workspace.timeline(zone, CONFIG).is_of(signals) == (zone not in found)
    return found


@pytest.mark.parametrize(
    ("text", "due"),
    [
        (event(REPLACED), {"REAR": DAYS - 2, "FRONT": DAYS - 2}),
        (event(5.5, 'tag = "T2"'), {"FRONT": 5}),
        (event(5.5, 'zone = "REAR"\ntag = "SIDE"'), {}),
        (event(5.5, kind="maintenance"), {}),
        (event(DAYS + 0.1) + event(-0.1), {}),
    ],
)
def test_an_event_makes_only_the_zones_that_read_the_tag_due_from_its_chunk(unrecorded, text, due):
    assert first_due(described(unrecorded.root, text)) == due


def test_an_event_that_is_moved_outdates_the_results_again(recorded):
    assert first_due(recorded) == {}
    moved = described(recorded.root, event(REPLACED + 0.25))
    # The chunk before no longer holds an event, and its first result is still stored.
    assert first_due(moved) == {"REAR": DAYS - 1, "FRONT": DAYS - 1}


def test_an_event_added_afterwards_gives_what_other_chunks_give_at_once(recorded, tmp_path):
    plant = PLANT.replace("chunk_days = 1", "chunk_days = 30") + event(REPLACED)
    identify(clean := ingested(tmp_path, plant, history()), CONFIG, ["REAR", "FRONT"])
    for zone in ("REAR", "FRONT"):
        ours, theirs = (item.timeline(zone, CONFIG) for item in (recorded, clean))
        assert ours.models() == theirs.models() and ours.windows().equals(theirs.windows())


@pytest.mark.parametrize("zone", ["REAR", "FRONT"])
def test_the_time_around_it_is_not_scored_and_is_neither_bad_data_nor_a_stop(
    unrecorded, recorded, zone
):
    def last_day(workspace):
        timelines = workspace.timelines(CONFIG)
        windows = timelines[zone].windows(timelines[zone].stop - 2 * ROWS)
        return Assessor(workspace, CONFIG, timelines).recent_data(zone), windows

    assert last_day(unrecorded)[0].faults
    data, windows = last_day(recorded)
    assert not data.faults and data.running == data.stop - data.start
    assert set(windows["status"]) <= {Status.PREDICTED, Status.FINDING_STATE}
    assert windows["rmse"].max() < 0.2 and windows["scored"].sum() <= 2 * ROWS - 8


def test_it_reaches_a_zone_through_the_formulas_that_read_the_tag():
    formulas = 'tags.T3.formula = "{MEAN} + 1"\ntags.MEAN.formula = "mean({T2}, {SIDE})"\n'
    plant = parse_plant(PLANT + formulas + event(1, 'tag = "SIDE"'))
    assert [zone for zone in plant.zones if zone_signals(plant, zone).replacements] == ["OTHER"]


def test_the_time_is_the_plants_own():
    text = PLANT.replace("chunk_days = 1", 'timezone = "Europe/Berlin"')
    plant = parse_plant(text + event(0.5).replace("+00:00", ""))
    index = int(START.timestamp()) // 900 + 11 * 4
    assert zone_signals(plant, "FRONT").replacements == ((index - 4, index + 4),)
