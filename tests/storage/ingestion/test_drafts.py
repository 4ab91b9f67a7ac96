"""A drafted plant file makes `ingest` read what `init` saw, whatever the columns are called."""

import random
import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from forehearth.cli.app import app
from forehearth.storage import Workspace, ingest
from forehearth.storage.ingestion.drafts import tags
from forehearth.tasks.errors import InputError

from support.exports import ISO, TIMES, Ingested, long, wide, write

STORAGE = Path(__file__).parents[1]
EXPORTS = [*STORAGE.glob("cases/*/input.*"), *STORAGE.glob("exports/*.[ct][sx][vt]")]
AWKWARD = [
    *("Z1_T", "z1_t", "Z1 T", "Z1_T [°C]", "Z1_T [K]", "Z1_T.Value", "z1_t.Value", "Z1_GAS"),
    *("\\\\PI\\Z1_T", "[default]Z1_GAS", "time", "time_2", "column_3", "Low", "Low", "High", "T"),
    *(
        "PULL",
        "Z1_MODE",
        'a"b',
        "a'b",
        "a\\b",
        "# x",
        "[zones.X]",
        "=1+1",
        "Ｚ1_T",
        "ß",
        "SS",
        "温度",
    ),
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(paths, *options):
    """Return the draft, with its comments unwrapped."""
    arguments = ["init", *map(str, paths), *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout.replace("\n# ", " ")


def ingested(paths):
    workspace = Workspace.open("workspace", "plant.toml")
    return Ingested(workspace, ingest(workspace, paths))


def table(name, header, first=1, encoding="utf-8"):
    """Write a table whose columns hold 100.5, 101.5, ..., then 200.5, ..., from `first` hundred."""
    lines = ["\t".join(["Timestamp", *row]) for row in header]
    for row, time in enumerate(TIMES[:6]):
        values = (str(100 * (first + column) + row + 0.5) for column in range(len(header[0])))
        lines.append("\t".join([f"{time:%F %T}", *values]))
    return write(Path(name), "\n".join(lines).encode(encoding))


def columns_read(got):
    """Return which of the columns of `table` each tag has, and check that it has nothing else."""
    columns = {tag: int(values[0] // 100) for tag, values in got.values.items()}
    for tag, column in columns.items():
        np.testing.assert_array_equal(got.values[tag], 100 * column + np.arange(6) + 0.5, tag)
    return columns


@pytest.mark.parametrize(
    "path", sorted(EXPORTS), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_every_export_that_is_drafted_is_ingested(path):
    try:
        init([path], "--timezone", "Europe/Warsaw")
    except InputError:
        assert path.parent.name != "exports" and not Path("plant.toml").exists()
    else:
        assert all(tag.samples["good"] for tag in ingested([path]).report.tags)


@pytest.mark.parametrize("seed", range(40))
def test_awkward_names_in_one_file_lose_no_column(seed):
    choose = random.Random(seed)
    width = choose.randint(2, 7)
    header = [choose.choices(AWKWARD, k=width) for _ in range(choose.choice([1, 1, 2]))]
    paths = [table("a.txt", header)]
    init(paths)
    assert sorted(columns_read(ingested(paths)).values()) == list(range(1, width + 1))


@pytest.mark.parametrize("seed", range(30))
def test_awkward_names_in_two_files_are_read_or_marked(seed):
    names = random.Random(seed).sample(AWKWARD, 6)
    paths = [table("a.txt", [[*names[:3], "A"]]), table("b.txt", [["B", *names[3:]]], first=5)]
    draft = init(paths)
    got = ingested(paths)
    # Two columns are one tag if their names differ only by a unit, a server or a word for value.
    merged = sum(tag.conflicts for tag in got.report.tags) // 6
    assert len(set(columns_read(got).values())) + merged + draft.count("is left out") == 8


def test_awkward_names_in_a_long_table():
    names = sorted({name for name in AWKWARD if not name.startswith(("\\", "[d"))})
    rows = (
        f"{name}\t{time:%F %T}\t{100 * number + row + 0.5}"
        for row, time in enumerate(TIMES[:6])
        for number, name in enumerate(names, 1)
    )
    paths = [write(Path("a.txt"), "\n".join(["Tag\tTime\tValue", *rows]))]
    init(paths)
    assert sorted(columns_read(ingested(paths)).values()) == list(range(1, len(names) + 1))


def test_a_name_above_both_a_value_and_its_quality():
    head = "Time,Z1_T,Z1_T,Z1_GAS,Z1_GAS,WE_T,WE_T\n,Value,Quality,Value,Quality,Value,Quality"
    text = wide(head, ISO + ",{a},Good,{b},Good,{c},Good").replace("1185.1,Good", "1185.1,Bad")
    init(paths := [write(Path("a.csv"), text)], "--timezone", "Europe/Warsaw")
    ingested(paths).assert_record(Z1_T={0: np.nan})


def test_a_number_is_not_used_where_another_file_has_another_signal():
    paths = [table("a.txt", [["A", "Low", "Low"]]), table("b.txt", [["B", "C", "D"]], first=4)]
    assert init(paths).count('"Low" is left out') == 2
    assert columns_read(ingested(paths)) == {"A": 1, "B": 4, "C": 5, "D": 6}


def test_a_file_that_ingest_would_refuse_is_named():
    good = table("a.txt", [["A", "B"]])
    late = write(Path("late.txt"), good.read_text().replace("2026", "2029"))
    with pytest.raises(InputError, match="max_gap_days"):
        init([good, late])
    with pytest.raises(InputError, match=r"b\.txt: no name or number"):
        init([good, table("b.txt", [["Low", "Low"]], first=3)])
    init([good, late], "--source", "max_gap_days=2000", "--dt", "3600")
    assert ingested([good, late]).report.end.year == 2029


def test_each_file_keeps_a_tag_when_most_are_left_as_comments(monkeypatch):
    monkeypatch.setattr(tags, "_MAX_KEPT_TAGS", 2)
    paths = [table("a.txt", [["Z1_T", "Z1_GAS"]]), table("b.txt", [["A", "B"]], first=3)]
    init(paths)
    assert columns_read(ingested(paths)) == {"Z1_T": 1, "Z1_GAS": 2, "A": 3}


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp932", ["フォアハース温度", "燃焼空気圧力"]),
        ("euc_jp", ["炉温度", "ガス流量"]),
        ("gbk", ["料道温度", "燃气流量"]),
        ("big5", ["爐溫", "瓦斯流量"]),
        ("cp949", ["온도", "가스유량"]),
        ("cp1251", ["Температура", "Расход газа"]),
        ("cp866", ["Температура", "Расход газа"]),
        ("cp1253", ["Θερμοκρασία", "Παροχή αερίου"]),
        ("cp1254", ["Sıcaklık", "Gaz akışı"]),
        ("cp1250", ["Temperatura szkła", "Ciśnienie"]),
        ("cp1252", ["Température", "Débit"]),
        ("cp1256", ["درجة الحرارة", "تدفق الغاز"]),
        ("cp874", ["อุณหภูมิ", "อัตราการไหล"]),
    ],
)
def test_a_code_page_is_guessed_and_marked(encoding, names):
    draft = init(paths := [table("a.txt", [names], encoding=encoding)])
    assert f"CHECK: the files do not name their code page. Read as {encoding}" in draft
    assert columns_read(ingested(paths)) == {names[0]: 1, names[1]: 2}


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["模式", "GAS"]),  # These bytes are valid UTF-8 too.
        ("iso2022_jp", ["炉温度", "GAS"]),
        ("cp1258", ["Nhiêt đô", "GAS"]),
    ],
)
def test_a_wrong_guess_is_marked_and_its_remedy_works(encoding, names):
    paths = [table("a.txt", [names], encoding=encoding)]
    draft = init(paths, "-o", "first.toml")
    assert names[0] not in draft and re.search("CHECK.*--source encoding=NAME", draft)
    assert "code page" not in init(paths, "--source", f"encoding={encoding}")
    assert columns_read(ingested(paths)) == {names[0]: 1, names[1]: 2}


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", [f"Z{number} [°C]" for number in range(5)]),
        ("utf-8", ["Débit [m³/h]", "Z1_T"]),
        ("utf-8", ["炉温度", "ガス流量"]),
        ("utf-16-le", ["一区", "二区"]),
    ],
)
def test_names_beyond_doubt_are_not_marked(encoding, names):
    draft = init([table("a.txt", [names], encoding=encoding)])
    assert "code page" not in draft
    assert all(part in draft for name in names for part in re.findall(r"[^][ ]+", name))


def test_the_remedies_for_rows_without_times_are_options_that_work():
    paths = [write(Path("a.csv"), long("A,B", "{v},{v}", tags=["Z1_GAS"]))]
    with pytest.raises(InputError, match=r"--source.*start") as refusal:
        init(paths, "--dt", "2")
    assert not re.search(r"there\.|plant file", str(refusal.value))
    init(paths, "--dt", "2", "--source", "start=2026-08-14T06:00:00")
    assert f"{ingested(paths).report.end:%F %T}" == "2026-08-14 06:00:46"
