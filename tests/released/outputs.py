"""The fields of every `--json` output and export, as the commands give them on simulated data.

The same commands describe a release and today's code, so a line here may be added but not changed.
"""

import json
from collections import defaultdict
from contextlib import chdir

import numpy as np
import polars as pl
from scipy.signal import lfilter
from typer.testing import CliRunner

from forehearth.cli.app import app

SETPOINTS = "--setpoint Z1=1212 Z2=1184 Z3=1160 Z4=1136"
# A name for each output, and its command. A file that follows -o is described too.
COMMANDS = {
    "ingest": "ingest small.csv --plant small.toml -w small --json",
    "run": "run inbox --config default --config byrski --workers 1 -w small --json",
    "status": "status --verify -w small --json",
    "compare": "compare -w small --json",
    "export models of byrski": "export models --config byrski -w small -o byrski.json",
    "export models": "export models -o models.json",
    **{
        f"export {table}.{ending}": f"export {table} --zone Z1 -o {table}.{ending}"
        for table in ("signals", "predictions", "windows")
        for ending in ("csv", "parquet")
    },
    "export changeovers": "export changeovers -o changeovers.csv",
    "report": "report --json",
    "tune": "tune Z1 --pid --json",
    "tune declined": "tune Z1 --at 2026-03-02T00:10 --json",
    "plan": f"plan --throughput 60 {SETPOINTS} -o plan.csv --json",
    "plan declined": "plan --throughput 200 --json",
    "validate": "validate Z1 --at 2026-03-02T22:00 --json",
    "prbs": "prbs Z1 --swing 2 -o prbs.csv --json",
    "fit": "fit small.csv --output Z1_T --input Z1_GAS --input WE_T --setpoint Z1_SP --json",
    "step": "step step.csv --output y --input u --dt 1 --json",
    "mimo": "mimo moves.csv --output y --input u --dt 1 --order 1 --json",
}
# The keys of these objects are counted things, each of which is there only if it occurs.
COUNTS = ("statuses", "samples", "words")
SMALL_PLANT = """
name = "small"
simulated = true
sample_time_s = 10

[zones.Z1]
output = "Z1_T"
setpoint = "Z1_SP"
inputs = [{ tag = "Z1_GAS", role = "actuator", sign = "+" }]

[tags]
WE_T = { unit = "degC" }  # Left out of the inputs, so that the run suggests it.
"""


def run_demo(folder):
    """Run the demo in a folder, and return what it prints."""
    with chdir(folder):
        return _printed("demo --json")


def describe_outputs(folder, demo_printed):
    """Return each field's types, by output and path. The demo must have been run in the folder."""
    fields = list(json_fields("demo --json ", json.loads(demo_printed)))
    with chdir(folder):
        _write_inputs(folder)
        for name, line in COMMANDS.items():
            printed, file = _printed(line), line.partition(" -o ")[2].partition(" ")[0]
            if "--json" in line:
                fields += json_fields(f"{name} --json ", json.loads(printed))
            if file:
                fields += _file_fields(f"{name} -o ", folder / file)
    return types_by_path(fields)


def types_by_path(fields):
    """Return the types that each path has had. A field that was only ever null has none."""
    found = defaultdict(set)
    for path, kind in fields:
        found[path].add(kind)
    return {path: sorted(found[path] - {"null"}) for path in sorted(found)}


def broken_fields(released, now):
    """Yield a line for each released field that is gone, or has a type that it never had."""
    for path, then in released.items():
        if path not in now:
            yield f"{path} is gone"
        elif then and not set(now[path]) <= set(then):
            yield f"{path} was {then}, and is {now[path]}"


def json_fields(path, value):
    """Yield the path and the type of everything within a JSON value."""
    kinds = {dict: "object", list: "array", str: "text", bool: "boolean", type(None): "null"}
    yield path, kinds.get(type(value), "number")
    if isinstance(value, dict) and path.rpartition(".")[2] not in COUNTS:
        for key, item in value.items():
            yield from json_fields(f"{path}.{key}", item)
    elif isinstance(value, list):
        # A list of sentences or numbers may be empty on other data, and has no fields to lose.
        for item in value:
            if isinstance(item, dict | list):
                yield from json_fields(f"{path}[]", item)


def _file_fields(name, file):
    if file.suffix == ".json":
        return json_fields(name, json.loads(file.read_text()))
    if file.suffix == ".parquet":
        return ((name + column, str(kind)) for column, kind in pl.read_parquet_schema(file).items())
    columns = pl.read_csv(file, n_rows=0).columns
    return ((name + column, f"column {place}") for place, column in enumerate(columns, 1))


def _printed(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code in (0, 1), f"{line}: {result.output}"
    return result.stdout


def _write_inputs(folder):
    day = min((folder / "forehearth-workspace" / "simulated" / "exports").iterdir())
    pl.read_csv(day).gather_every(10).write_csv(folder / "small.csv")
    (folder / "small.toml").write_text(SMALL_PLANT)
    (folder / "inbox").mkdir()
    (folder / "inbox" / "unreadable.csv").write_text("no,times\nand,values\n")
    random = np.random.default_rng(0)
    for name, levels in {
        "step": [0] + [1] * 9,
        "moves": [0, 1, -1, 1, 1, -1, -1, 1, -1, 0],
    }.items():
        u = np.repeat(levels, 30).astype(float)
        y = lfilter([0, 0, 0, 0.2], [1, -0.9], u) + random.normal(0, 0.005, len(u))
        pl.DataFrame({"u": u, "y": y}).write_csv(folder / f"{name}.csv")
