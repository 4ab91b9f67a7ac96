"""Edits of the plant file and of exports: nothing is lost or mixed up without a word."""

import re
import shutil
import stat

import numpy as np
import pytest

from forehearth.flows import Listener
from forehearth.flows.intake import take_in
from forehearth.storage import Workspace, ingest
from forehearth.storage.ingestion import digests, reading
from forehearth.storage.readers import Export
from forehearth.storage.workspace import plant_notice
from forehearth.tasks import InputError

from support.exports import write

PLANT = """
name = "line"
sample_time_s = 10
[source]
max_hold_s = 0
[zones.Z1]
output = "Z1_T"
inputs = [{{ tag = "{gas}" }}]
[tags]
{tags}
"""


def export(folder, name, rows, head="Z1_T,Z1_GAS", cells="{t},{g}", age_s=0):
    """Row k is 10 k seconds into a day, with a temperature of 1000 + k and a gas flow of k."""
    lines = (f"{1786665600 + 10 * k},{cells.format(t=1000 + k, g=k)}" for k in rows)
    return write(folder / "inbox" / name, "\n".join([f"time,{head}", *lines]), age_s=age_s)


def opened(folder, tags="", gas="Z1_GAS"):
    plant = write(folder / "plant.toml", PLANT.format(gas=gas, tags=tags))
    return Workspace.open(folder / "workspace", plant)


def stored(workspace, tag):
    archive = workspace.archive
    values = archive.view(*archive.span).read([tag], *archive.span)["value"].values[0]
    return values[np.isfinite(values)].tolist()


def snapshot(workspace):
    paths = (workspace.root / "archive").rglob("*")
    return {path: path.read_bytes() for path in paths if path.is_file()}


@pytest.fixture
def first(tmp_path):
    """A workspace with rows 0 to 19, whose export is still in the inbox."""
    workspace = opened(tmp_path)
    ingest(workspace, [export(tmp_path, "a.csv", range(20), age_s=60)])
    return workspace


def test_a_renamed_column_needs_both_names(first, tmp_path):
    export(tmp_path, "b.csv", range(20, 40), "Z1_T,FUEL")
    inbox, before = [tmp_path / "inbox"], snapshot(first)
    edited = opened(tmp_path, 'Z1_GAS = { column = "FUEL" }')
    for take in (ingest, lambda *both: take_in(*both, Listener())):
        with pytest.raises(InputError, match=r"a.csv would lose .* 20 of Z1_GAS.*--allow-loss"):
            take(edited, inbox)
        assert snapshot(first) == before
    ingest(edited, inbox, allow_loss=True)
    assert stored(edited, "Z1_GAS") == list(range(20, 40))
    ingest(opened(tmp_path, 'Z1_GAS = { column = ["FUEL", "Z1_GAS"] }'), inbox)
    assert stored(edited, "Z1_GAS") == list(range(40))


@pytest.mark.parametrize("blank", ["", "No Data"])
def test_a_table_with_both_names_gives_whichever_has_a_value(blank, tmp_path):
    rows = [f"{1786665600 + 10 * k},{k},{k if k < 30 else blank},{blank}" for k in range(30)]
    rows += [f"{1786665600 + 10 * k},{k},{blank if k < 45 else -1},{k}" for k in range(30, 60)]
    workspace = opened(tmp_path, 'Z1_GAS = { column = ["new", "old"] }')
    ingest(workspace, [write(tmp_path / "a.csv", "\n".join(["time,Z1_T,old,new", *rows]))])
    assert stored(workspace, "Z1_GAS") == list(range(60))


@pytest.mark.parametrize("setting", ["missing_values = [5]", "not_before = 2026-08-14"])
def test_other_settings_that_drop_readings_are_refused_too(setting, tmp_path):
    path = export(tmp_path, "a.csv", range(-10, 10))
    ingest(opened(tmp_path), [path])
    plant = tmp_path / "plant.toml"
    plant.write_text(plant.read_text().replace("[source]", f"[source]\n{setting}"))
    with pytest.raises(InputError, match="would lose stored values"):
        ingest(Workspace.open(tmp_path / "workspace", plant), [path])


def test_a_range_counts_what_it_sets_aside_and_may_not_take_most(first, tmp_path):
    (warning,) = ingest(opened(tmp_path, "Z1_GAS = { range = [0, 16] }")).warnings
    assert "3 of Z1_GAS" in warning
    with pytest.raises(InputError, match=r"17 of Z1_GAS.*--allow-loss"):
        ingest(opened(tmp_path, "Z1_GAS = { range = [100, 200] }"))
    later = export(tmp_path, "b.csv", range(100, 200))
    with pytest.raises(InputError, match="17 of FUEL"):
        ingest(opened(tmp_path, 'FUEL = { column = "Z1_GAS", range = [99, 200] }', "FUEL"), [later])
    ingest(opened(tmp_path))
    assert stored(first, "Z1_GAS") == list(range(20))


def test_a_newer_export_does_not_blank_stored_values_unasked(first, tmp_path):
    blank = export(tmp_path, "again.csv", range(10, 25), cells="{t},Tag not found")
    export(tmp_path, "next.csv", range(25, 30))
    with pytest.raises(InputError, match=r"again.csv .* 10 of Z1_GAS"):
        ingest(first, [tmp_path / "inbox"])
    (refused,) = take_in(first, [tmp_path / "inbox"], Listener())
    assert refused.file == str(blank)
    assert stored(first, "Z1_GAS") == [*range(20), *range(25, 30)]
    ingest(first, [blank], allow_loss=True)
    assert stored(first, "Z1_GAS") == [*range(10), *range(25, 30)]


@pytest.mark.parametrize("with_exports", [False, True])
def test_a_renamed_tag_keeps_its_history_there_and_back(with_exports, first, tmp_path):
    paths, chunks = [tmp_path / "inbox"] * with_exports, first.archive.chunks
    for name in ("Z1_FUEL", "Z1_BURNER"):
        renamed = opened(tmp_path, f'{name} = {{ column = "Z1_GAS" }}', gas=name)
        (warning,) = ingest(renamed, paths).warnings
        assert f"is now that of {name}" in warning
        assert renamed.archive.tags == ["Z1_T", name]
        assert stored(renamed, name) == list(range(20))
    ingest(opened(tmp_path), paths)
    assert first.archive.chunks == chunks


def test_a_removed_tag_keeps_its_history_when_its_export_is_read_again(tmp_path):
    path = export(tmp_path, "a.csv", range(20), "Z1_T,Z1_GAS,FT9,AIR", "{t},{g},Open,7")
    ingest(opened(tmp_path, 'AIR = { column = "FT9", states = { Open = 1 } }'), [path])
    workspace = opened(tmp_path)
    assert ingest(workspace, [path], rebuild=True).files
    assert stored(workspace, "AIR") == [1] * 20
    ingest(opened(tmp_path, 'OTHER = { column = "AIR" }'), [path])
    assert (stored(workspace, "AIR"), stored(workspace, "OTHER")) == ([1] * 20, [7] * 20)
    ingest(opened(tmp_path, 'VALVE = { column = "FT9", states = { Open = 1 } }'))
    assert stored(workspace, "VALVE") == [1] * 20 and "AIR" not in workspace.archive.tags


def test_history_follows_its_column_through_a_chain_of_names(first, tmp_path):
    chain = 'Z1_T = { column = "Z1_GAS" }\nHEAT = { column = "Z1_T" }'
    ingest(opened(tmp_path, chain, gas="HEAT"), [export(tmp_path, "b.csv", range(20, 30))])
    assert stored(first, "Z1_T") == list(range(30))
    assert stored(first, "HEAT") == list(range(1000, 1030))


def test_files_that_are_named_for_their_tags_follow_a_corrected_plant_file(tmp_path):
    export(tmp_path, "G1.csv", range(20), "value", "{t}")
    export(tmp_path, "G2.csv", range(20), "value", "{g}")
    tags = 'Z1_T = {{ column = "{}" }}\nZ1_GAS = {{ column = "{}" }}'
    ingest(opened(tmp_path, tags.format("G2", "G1")), [tmp_path / "inbox"])
    workspace = opened(tmp_path, tags.format("G1", "G2"))
    for rebuild in (False, True):
        ingest(workspace, [tmp_path / "inbox"], rebuild=rebuild)
        assert stored(workspace, "Z1_GAS") == list(range(20))
        assert stored(workspace, "Z1_T") == list(range(1000, 1020))


def test_a_tag_that_is_pointed_at_another_file_does_not_keep_the_first_unasked(tmp_path):
    for name, cells in (("Z1_T", "{t}"), ("right", "{g}"), ("wrong", "7")):
        export(tmp_path, f"{name}.csv", range(20), "value", cells)
    ingest(opened(tmp_path, 'Z1_GAS = { column = "wrong" }'), [tmp_path / "inbox"])
    workspace = opened(tmp_path, 'Z1_GAS = { column = "right" }')
    with pytest.raises(InputError, match=r"wrong.csv would lose"):
        ingest(workspace, [tmp_path / "inbox"])
    assert not ingest(workspace, [tmp_path / "inbox"], allow_loss=True).warnings
    assert stored(workspace, "Z1_GAS") == list(range(20))


def test_shifted_column_numbers_move_no_history_and_other_values_are_named(tmp_path):
    tags = "Z1_T = {{ column = {} }}\nZ1_GAS = {{ column = {} }}"
    old = export(tmp_path, "a.csv", range(20), "a,b,c", "{t},{g},5")
    ingest(opened(tmp_path, tags.format(2, 3)), [old])
    workspace = opened(tmp_path, tags.format(3, 4))
    ingest(workspace, [export(tmp_path, "b.csv", range(20, 30), "x,a,b", "0,{t},{g}")])
    assert stored(workspace, "Z1_GAS") == list(range(30))
    assert "other values than before" in ingest(workspace, [old]).warnings[0]


def test_a_column_that_has_gone_from_the_exports_is_named(first, tmp_path):
    (warning,) = ingest(first, [export(tmp_path, "b.csv", range(20, 30), "Z1_T,Z1_GAS2")]).warnings
    assert "no column for Z1_GAS" in warning and "'Z1_GAS2'" in warning


def test_a_correction_is_undone_by_putting_the_file_back(first, tmp_path):
    ingest(first, [export(tmp_path, "a.csv", range(20), cells="{t},7", age_s=30)])
    assert stored(first, "Z1_GAS") == [7] * 20
    ingest(first, [path := export(tmp_path, "a.csv", range(20))])
    assert stored(first, "Z1_GAS") == list(range(20)) and ingest(first, [path]).unchanged


def test_two_tags_on_one_column_are_named(first, tmp_path):
    with pytest.raises(InputError, match="'Z1_GAS' and 'FUEL' both read the column"):
        ingest(opened(tmp_path, 'FUEL = { column = "Z1_GAS" }'))


def test_rows_taken_out_of_an_export_are_named_and_can_be_removed(first, tmp_path):
    rows = [*range(2, 8), *range(11, 20)]
    path = export(tmp_path, "a.csv", rows)
    (warning,) = ingest(first, [path]).warnings
    assert "5 of Z1_GAS" in warning and stored(first, "Z1_GAS") == list(range(20))
    with pytest.raises(InputError, match=r"2 exports are called 'a.csv'"):
        ingest(first, forget=["a.csv"])
    with pytest.raises(InputError, match=r"Did you mean 'a.csv'"):
        ingest(first, forget=["aa.csv"])
    ingest(first, forget=re.findall(r"--forget (\w+)", warning))
    ingest(clean := Workspace.open(tmp_path / "clean", tmp_path / "plant.toml"), [path])
    assert first.archive.chunks == clean.archive.chunks
    assert not ingest(first, [export(tmp_path, "a.csv", rows[1:])], forget=["a.csv"]).warnings
    assert stored(first, "Z1_GAS") == rows[1:]


def test_a_file_that_always_holds_the_latest_days_gives_no_warning(first, tmp_path):
    for start in (10, 20, 50):
        assert not ingest(first, [export(tmp_path, "a.csv", range(start, start + 20))]).warnings
    assert stored(first, "Z1_GAS") == [*range(40), *range(50, 70)]
    holed = export(tmp_path, "a.csv", [*range(60, 65), *range(66, 80)])
    (warning,) = ingest(first, [holed]).warnings
    assert "1 of Z1_GAS" in warning and "also removes its rows from 2026-08-14T00:08:20Z" in warning


def test_each_file_of_an_inbox_is_parsed_once_however_many_are_bad(first, tmp_path, monkeypatch):
    parsed, reader = [], reading.ExportReader
    monkeypatch.setattr(reading, "ExportReader", lambda *a: parsed.append(a[0].name) or reader(*a))
    for day in range(2, 6):
        export(tmp_path, f"{day}.csv", range(10 * day, 10 * day + 10))
        write(tmp_path / "inbox" / f"{day}-bad.csv", f"time,Z1_T\n1786665600,{day}\nsoon,2\n0,1")
    export(tmp_path, "far.csv", range(10**7, 10**7 + 5))
    refused = take_in(first, [tmp_path / "inbox"], Listener())
    assert len(refused) == 5 and "max_gap_days" in refused[-1].error
    assert len(parsed) == len(set(parsed)) == 9
    assert stored(first, "Z1_GAS") == list(range(60))


def test_a_known_file_is_not_hashed_until_it_changes(first, tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "_SETTLED_NS", 0)
    ingest(first, [path := tmp_path / "inbox" / "a.csv"])
    hashed, digest = [], Export.digest
    monkeypatch.setattr(Export, "digest", lambda self: hashed.append(self) or digest(self))
    assert ingest(first, [path]).unchanged and not hashed
    # The same size, and the time of change set back, as a copy that keeps times does it.
    shutil.copystat(path, times := write(tmp_path / "times", ""))
    path.write_text(path.read_text().replace("1019,19", "1019,91"))
    shutil.copystat(times, path)
    assert ingest(first, [path]).files and stored(first, "Z1_GAS")[-1] == 91


def test_an_edit_that_was_not_handed_over_is_named(first, tmp_path):
    plant = tmp_path / "plant.toml"
    plant.write_text(f"# A comment changes nothing.{plant.read_text()}")
    assert plant_notice(Workspace.open(first.root)) is None
    edited = opened(tmp_path, 'Z1_T = { unit = "degC" }')
    assert str(plant) in plant_notice(Workspace.open(first.root))
    moved = tmp_path / "moved"
    moved.mkdir()
    for path in (plant, first.root):
        shutil.move(path, moved)
    assert str(moved / "plant.toml") in plant_notice(Workspace.open(moved / edited.root.name))
    ingest(Workspace.open(moved / "workspace", moved / "plant.toml"))
    assert plant_notice(Workspace.open(moved / "workspace")) is None


def test_a_new_workspace_is_closed_to_other_users(first, tmp_path):
    (empty := tmp_path / "empty").mkdir(0o755)
    for folder in (empty, tmp_path / "inbox"):
        Workspace.open(folder, tmp_path / "plant.toml")
    Workspace.open(tmp_path / "w", tmp_path / "plant.toml", storage=str(tmp_path / "data"))
    folders = (first.root, empty, tmp_path / "data", tmp_path / "inbox")
    assert [bool(path.stat().st_mode & stat.S_IRWXO) for path in folders] == [0, 0, 0, 1]
