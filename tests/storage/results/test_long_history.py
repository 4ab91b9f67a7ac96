"""A timeline of several pages: a night touches only the latest, and ends as one clean run does."""

import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import signal

from forehearth.catalog import load_configuration
from forehearth.catalog.zones import zone_signals
from forehearth.flows.cluster.planning import plan_zone
from forehearth.flows.status import find_damage
from forehearth.storage import Workspace, files, ingest
from forehearth.storage.results.chain import PAGE_CHUNKS
from forehearth.storage.results.pruning import prune
from forehearth.tasks import InputError
from forehearth.tasks.windows.tally import Tally

from support.report import identify

DAYS, ROWS, CONFIG = 3 * PAGE_CHUNKS + 4, 48, "rls"
PLANT = """
name = "slow line"
simulated = true
sample_time_s = 1800
chunk_days = 1
zones.Z = { output = "T", inputs = [{ tag = "GAS" }] }
tags.OTHER = {}
"""


def history():
    random, count = np.random.default_rng(0), (DAYS + 1) * ROWS
    gas = random.normal(size=count // 8).repeat(8)
    output = signal.lfilter([0, 0.4], [1, -0.8], gas) + random.normal(0, 0.01, count)
    times = [datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=30 * k) for k in range(count)]
    return pl.DataFrame({"time": times, "T": output, "GAS": gas, "OTHER": -gas})


def add(root, frame, name):
    frame.write_parquet(path := root.parent / f"{name}.parquet")
    (plant := root.parent / "plant.toml").write_text(PLANT)
    ingest(workspace := Workspace.open(root, plant), [path])
    return workspace


def planned(workspace, wanted=None, **options):
    archive, signals = workspace.archive, zone_signals(workspace.plant, "Z")
    place = (signals, archive, workspace.results, wanted or archive.span)
    return plan_zone(load_configuration(CONFIG), "Z", *place, **options)


def due(plan):
    return [PAGE_CHUNKS * len(plan.past) + number for number in plan.due]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    workspace = add(tmp_path_factory.mktemp("long") / "w", history().head(DAYS * ROWS), "all")
    identify(workspace, CONFIG)
    return workspace


@pytest.fixture
def long(original, tmp_path):
    return Workspace.open(shutil.copytree(original.root, tmp_path / "w"))


def test_pages_give_what_their_chunks_give(original):
    timeline = original.timeline("Z", CONFIG)
    chunks = list(timeline.chunks)
    assert (len(timeline.chunks.pages), len(chunks)) == (3, DAYS)
    plain = Tally.total([*(chunk.final for chunk in chunks), chunks[-1].cut_short])
    assert timeline.tally.figures() == pytest.approx(plain.figures()) and plain.scored
    assert timeline.figures()["model_changes"] == len(timeline.models()) > 0
    for part in (slice(40), slice(64), slice(30, 70), slice(-2, None), slice(None, None, -7)):
        assert list(timeline.chunks[part]) == chunks[part]
    for since in (chunks[31].stop - 1, chunks[31].stop, chunks[70].start + 5, timeline.stop):
        assert timeline.windows(since).equals(timeline.windows().filter(pl.col("start") >= since))
        assert timeline.changes(since) == [c for c in timeline.changes() if c.index >= since]


def test_a_night_reads_nothing_of_old_pages_and_equals_one_run(long, tmp_path, monkeypatch):
    pages, read, plain = long.timeline("Z", CONFIG).chunks.pages, [], files.read
    with monkeypatch.context() as patch:
        patch.setattr(files, "read", lambda url: read.append(url) or plain(url))
        add(long.root, history().tail(ROWS), "night")
        assert due(planned(long)) == [DAYS]
        assert len({url for url in read if "/index/" in url}) < PAGE_CHUNKS + 10
        identify(long, CONFIG)
    assert [any(page.name in url for url in read) for page in pages] == [False, False, True]
    identify(clean := add(tmp_path / "clean", history(), "whole"), CONFIG)
    ours, theirs = (item.timeline("Z", CONFIG) for item in (long, clean))
    assert ours.models() == theirs.models() and ours.windows().equals(theirs.windows())
    assert (ours.tally, ours.fingerprint) == (theirs.tally, theirs.fingerprint)


def test_a_correction_in_an_old_page_is_found_only_where_it_matters(long):
    rows = history().slice(5 * ROWS + 20, 3)
    add(long.root, rows.select("time", pl.col("OTHER") + 1), "other")
    plan = planned(long)
    assert (plan.past, plan.due, plan.reused) == ((), [], DAYS)
    plan.publish()
    assert len(planned(long).past) == 2
    add(long.root, rows.select("time", pl.col("GAS") + 1), "gas")
    assert due(planned(long)) == list(range(5, DAYS))


def test_force_reaches_into_a_page(long):
    chunk = long.timeline("Z", CONFIG).chunks[2 * PAGE_CHUNKS]
    assert due(planned(long, (chunk.start, chunk.stop), force=True)) == [2 * PAGE_CHUNKS]


def test_prune_keeps_the_pages_and_damage_to_one_is_named_and_mended(long):
    expected, timeline = long.timeline("Z", CONFIG).models(), long.timeline("Z", CONFIG)
    prune(long)
    assert not list(find_damage(long))
    Path(timeline.objects.locate(name := timeline.chunks.pages[-1].name)).write_text("[]")
    assert name in next(find_damage(long))
    plan = planned(long)
    assert not plan.due and name in plan.damaged[0]
    plan.publish()
    assert long.timeline("Z", CONFIG).models() == expected


def test_a_damaged_index_file_is_named_and_written_again(long):
    chunks = long.archive.chunks
    next((long.root / "archive" / "index").iterdir()).write_text("{}")
    with pytest.raises(InputError, match="--rebuild"):
        _ = long.archive.chunks
    assert "--rebuild" in next(find_damage(long))
    ingest(long, rebuild=True)
    assert long.archive.chunks == chunks
