"""Many files into one archive, in any order and any number of times."""

import numpy as np
import pytest

from forehearth.storage import Workspace, ingest
from forehearth.tasks.errors import InputError

from support.exports import ISO, ROWS, TAGS, Ingested, long, plant_text, read, wide, write

HEAD = "Time,Z1_T,Z1_GAS,WE_T"
PLAIN = wide(HEAD)


def more(workspace, *paths, **options):
    return Ingested(workspace, ingest(workspace, paths, **options))


def replanned(workspace, tmp_path, *settings, **plant):
    plant_file = write(tmp_path / "new.toml", plant_text(*settings, **plant))
    return Workspace.open(workspace.root, plant_file)


def test_rows_may_come_unsorted_and_twice(tmp_path):
    rows = PLAIN.splitlines()[1:]
    shuffled = np.random.default_rng(0).permutation(rows + rows[:5])
    got = read(tmp_path, "\n".join([HEAD, *shuffled]))
    got.assert_record()
    assert [(tag.duplicates, tag.conflicts) for tag in got.report.tags] == [(5, 0)] * 3


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("together", [True, False])
def test_the_newer_file_wins_a_conflict(order, together, tmp_path):
    old = write(tmp_path / "b.csv", PLAIN, age_s=60)
    new = write(tmp_path / "a.csv", PLAIN.replace("1185.3", "1185.2").replace("1185.5", "1185.4"))
    first, second = ([old, new][index] for index in order)
    got = (
        read(tmp_path, [first, second])
        if together
        else more(read(tmp_path, [first]).workspace, second)
    )
    got.assert_record(Z1_T={1: 1185.2, 2: 1185.4})
    assert (got.report.tags[0].conflicts, got.report.tags[0].duplicates) == (2, ROWS - 2)
    assert "another value: 2" in got.warnings


def test_ingesting_a_file_again_changes_nothing(tmp_path):
    old = write(tmp_path / "old.csv", PLAIN.replace("1185.3", "1"), age_s=60)
    workspace = read(tmp_path, [old, write(tmp_path / "new.csv", PLAIN)]).workspace

    def stored():
        paths = (workspace.root / "archive").rglob("*")
        return {path: path.stat().st_mtime_ns for path in paths if path.is_file()}

    before = stored()
    copy = write(tmp_path / "copy.csv", old.read_bytes(), age_s=-60)
    got = more(workspace, old, copy)
    got.assert_record()
    assert stored() == before
    assert (got.report.files, len(got.report.unchanged)) == ((), 2)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_holding_crosses_files_and_chunks(order, tmp_path):
    days = [
        "2026-08-14T23:59:50Z,Z1_T,1\n2026-08-14T23:59:50Z,Z1_GAS,2\n2026-08-14T23:59:50Z,WE_T,3",
        "2026-08-15T00:00:20Z,Z1_T,4",
    ]
    paths = [write(tmp_path / f"{n}.csv", f"Time,Tag,Value\n{days[n]}") for n in order]
    plant = write(tmp_path / "plant.toml", plant_text("chunk_days = 1"))
    workspace = Workspace.open(tmp_path / "apart", plant)
    more(workspace, paths[0], partial=True)
    got = more(workspace, paths[1])
    assert (got.values["Z1_T"].tolist(), got.values["WE_T"].tolist()) == ([1, 1, 1, 4], [3] * 4)
    assert got.names("WE_T") == ["good", "held", "held", "held"]
    assert len(workspace.archive.chunks) == 2
    assert (
        workspace.archive.chunks == read(tmp_path, paths, "chunk_days = 1").workspace.archive.chunks
    )


def test_a_tag_that_is_to_follow_needs_partial(tmp_path):
    first, second = (
        write(tmp_path / f"{len(tags)}.csv", long("Tag,Time,Value", tags=tags))
        for tags in (TAGS[:2], TAGS[2:])
    )
    workspace = Workspace.open(tmp_path / "w", write(tmp_path / "plant.toml", plant_text()))
    with pytest.raises(InputError, match=r"(?s)'WE_T' is neither.*--partial"):
        ingest(workspace, [first])
    assert "Still to be ingested: WE_T" in more(workspace, first, partial=True).warnings
    more(workspace, second).assert_record()


def test_a_new_range_applies_without_the_exports(tmp_path):
    workspace = read(tmp_path, PLAIN).workspace
    got = more(replanned(workspace, tmp_path, "[tags.Z1_T]\nrange = [1185.2, 1400]"))
    got.assert_record(Z1_T={0: np.nan})
    more(replanned(workspace, tmp_path)).assert_record()


def test_a_mended_time_zone_replaces_what_was_read(tmp_path):
    path = write(tmp_path / "a.csv", PLAIN)
    workspace = replanned(read(tmp_path, [path], timezone="UTC").workspace, tmp_path)
    assert "ingest them again" in more(workspace).warnings
    got = more(workspace, path)
    got.assert_record()
    assert got.warnings == ""


def test_heavy_compression_gives_a_warning(tmp_path):
    rows = long("Tag,Time,Value").splitlines()
    text = "\n".join(rows[:1] + rows[1 : 1 + ROWS : 8] + rows[1 + ROWS :])
    assert "Z1_T has a reading only every 80 s" in read(tmp_path, text).warnings


def test_compression_shows_in_a_resampled_export_too(tmp_path):
    rows = (
        f"{1786705080 + n},{1200 + n // 60 * 0.75},{n // 300},{1210 + n % 7}" for n in range(900)
    )
    got = read(tmp_path, "\n".join([HEAD, *rows]), sample_time_s=1)
    assert [text[:29] for text in got.report.warnings] == ["Z1_T changes only every 60 s "]


def test_a_hold_that_is_too_short_gives_a_warning(tmp_path):
    rows = long("Tag,Time,Value").splitlines()
    got = read(tmp_path, "\n".join(rows[: 2 + 2 * ROWS]), "[source]\nmax_hold_s = 50")
    assert "WE_T has no data for 75% of the time" in got.warnings


def test_other_files_in_a_folder_are_skipped_with_a_warning(tmp_path):
    write(tmp_path / "in" / "line1.csv", PLAIN)
    write(tmp_path / "in" / "line2.csv", wide("Time,A,B", ISO + ",{a},{b}"))
    write(tmp_path / "in" / "~$line1.xlsx", b"lock")
    got = read(tmp_path, [tmp_path / "in"])
    got.assert_record()
    assert len(got.report.warnings) == 1
    assert "line2.csv has none of the tags" in got.warnings


def test_a_tag_never_becomes_a_path(tmp_path):
    tags = ("../../up", "/etc/x", "=cmd|a*")
    got = read(tmp_path, wide("Time," + ",".join(tags)), tags=tags)
    got.assert_record()
    names = {part for path in tmp_path.rglob("*") for part in path.relative_to(tmp_path).parts}
    assert not names & {"up", "etc", "x", "=cmd|a*"}
