"""Score `default` on the public measured records of docs/explanation/accuracy.md.

    FOREHEARTH_REFERENCE_DATA=FOLDER python benchmarks/real_records.py [--solar FILE]

Each record is fitted on its first half and run freely on the second. Those long enough also go
through the window loop.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from forehearth.catalog import load_configuration
from forehearth.tasks import Input, Record, fit, run_windows

LEAST_FLOW = 5e-4  # m³/s
HOUR = 3600
OVEN_GAIN = 0.13  # PV - AMB against OP, between the plateaus at 25 and 35 °C


def numbered(path: Path, skip: int = 0) -> dict[str, np.ndarray]:
    return {str(n + 1): column for n, column in enumerate(np.loadtxt(path, skiprows=skip).T)}


def reference_records(folder: Path) -> Iterator[tuple[str, Record]]:
    for run in ("open_loop_prbs", "closed_loop_regularized_ml_2", "closed_loop_unregularized_ml"):
        table = pl.read_csv(folder / "tclab" / f"{run}.csv")
        for output in ("T1", "T2"):
            yield f"tclab {run}, {output}", Record.from_columns(table, output, ["Q1", "Q2"], 1.0)
    dryer = numbered(folder / "pt326_hairdryer" / "dryer.dat")
    yield "pt326", Record.from_columns(dryer, "2", ["1"], 0.08)
    furnace = numbered(folder / "philips_glass_furnace" / "glassfurnace.dat")
    for output in map(str, range(5, 11)):
        yield f"glass furnace, {output}", Record.from_columns(furnace, output, ["2", "3", "4"], 1.0)
    house = numbered(folder / "twin_house" / "validationdataN2Exp1.txt", skip=2)
    yield "twin house, living room", Record.from_columns(house, "6", ["20", "36", "37"], 600.0)


def solar_records(path: Path) -> Iterator[tuple[str, Record]]:
    table = pl.read_csv(path, separator=";", infer_schema_length=None)
    inputs = [
        Input("te_in", "upstream", "+"),
        Input("rd_gti", "disturbance", "+"),
        Input("vf", "actuator", "-"),
    ]
    flowing = table["vf"].to_numpy() > LEAST_FLOW
    for row in range(1, 5):
        record = Record.from_columns(table, f"te_out_row{row}", inputs, 60.0, throughput="vf")
        yield f"solar field, row {row}", replace(record, active=flowing)


def report(name: str, record: Record) -> None:
    result = fit(record, train_fraction=0.5)
    paths = (f"{path.input}: {', '.join(path.reasons) or 'trusted'}" for path in result.model.paths)
    print(f"{name}\n  free-run fit {result.held_out_fit_percent:.1f}; {'; '.join(paths)}")
    windows = run_windows(record, load_configuration("default").settings).windows
    scored = [window for window in windows if window.rmse is not None]
    if scored:
        counts = np.array([window.scored for window in scored])
        error, hold = counts @ np.array([(w.rmse, w.rmse_hold) for w in scored]) ** 2
        print(
            f"  window loop: predicts {counts.sum() / sum(w.usable for w in windows):.0%} of the "
            f"time, with {(error / hold) ** 0.5:.2f} of holding's error; trusted in "
            f"{np.mean([window.trusted for window in scored]):.0%} of those windows"
        )


def oven_runs(folder: Path) -> Iterator[tuple[str, Record]]:
    files = (folder / "oven" / "history").glob("run*.csv.gz")
    for number, path in sorted((int(path.name[3:-7]), path) for path in files):
        table = pl.read_csv(path, infer_schema_length=None)
        yield (
            f"oven, run {number}",
            Record.from_columns(table, "PV", ["OP", "AMB"], 1.0, setpoint="SP"),
        )


def report_plateaus(name: str, record: Record) -> None:
    """Compare a run's fitted gain with the one between its lowest and highest plateau."""
    heater, room = record.input_values
    levels = [record.setpoint == end for end in (record.setpoint.min(), record.setpoint.max())]
    # The first ten minutes at each level are still settling.
    settled = [np.convolve(level, np.ones(600))[: len(level)] == 600 for level in levels]
    if np.ptp(record.setpoint) > 0:
        rise, push = (
            x[settled[1]].mean() - x[settled[0]].mean() for x in (record.output - room, heater)
        )
        path = fit(record, train_fraction=0.5).model.paths[0]
        low, high = path.gain_ci95
        verdict = ", ".join(path.reasons) or "trusted"
        print(
            f"{name}: plateau gain {rise / push:.3f}, interval {low:.3f} to {high:.3f}; {verdict}"
        )


def oven_record(folder: Path) -> Record:
    files = sorted((folder / "oven" / "history").glob("*.csv.gz"))
    types = dict.fromkeys(("SP", "PV", "OP", "AMB"), pl.Float64)
    table = pl.concat(pl.read_csv(x, try_parse_dates=True, schema_overrides=types) for x in files)
    table = table.sort("time").upsample("time", every="1s")
    inputs = [Input("OP", "actuator", "+"), Input("AMB", "disturbance", "+")]
    record = Record.from_columns(table, "PV", inputs, 1.0, setpoint="SP")
    return replace(record, start=table["time"].dt.epoch("s")[0])


def report_oven(name: str, record: Record) -> None:
    timeline = run_windows(record, load_configuration("default").settings)
    paths = {change.model_id: change.model.paths[0] for change in timeline.changes if change.model}
    used = [paths[window.model_id] for window in timeline.windows if window.rmse is not None]
    right = np.mean([not x.reasons and abs(x.gain / OVEN_GAIN - 1) < 0.1 for x in used])
    changes = sum(bool(item.changes) for item in timeline.diagnoses)
    print(f"{name}: right in {right:.0%} of the predicted windows; {changes} changes reported")


def report_ovens(record: Record) -> None:
    """Score the whole history, and parts of it, since much depends on what the first hours hold."""
    report_oven("oven", record)
    for hour in range(5, len(record) // HOUR - 60, 13):
        part = record.cut(record.start + hour * HOUR, record.start + (hour + 60) * HOUR)
        part = replace(part, input_values=part.input_values[:, part.lead :])
        report_oven(f"  60 h from hour {hour}", part)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solar", type=Path, help="the solar field's file for May 2017")
    solar, folder = parser.parse_args().solar, os.environ.get("FOREHEARTH_REFERENCE_DATA")
    if not folder:
        print("FOREHEARTH_REFERENCE_DATA is unset: skipping its records.", file=sys.stderr)
    for name, record in reference_records(Path(folder)) if folder else ():
        report(name, record)
    if folder:
        for name, record in oven_runs(Path(folder)):
            report_plateaus(name, record)
        report_ovens(oven_record(Path(folder)))
    for name, record in solar_records(solar) if solar else ():
        report(name, record)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
