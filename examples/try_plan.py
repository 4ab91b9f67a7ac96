"""Try a plan on the simulated forehearth, beside moving all set points at once.

Usage: python try_plan.py plan.csv. The line goes from where the demo's two days end, to 60 t/day
and an inlet of 1240 °C. The picture is saved as changeover.png.
"""

import argparse

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from forehearth.demo import simulate_changeover, simulate_plant

SHOWN_S = 40 * 60

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("plan", help="the CSV file from forehearth plan")
plan = pl.read_csv(parser.parse_args().plan)
at_once = plan.tail(1).with_columns(after_s=0)
history, zones = simulate_plant(days=2), plan.columns[1:]

figure = Figure(figsize=(10, 5.5), layout="constrained")
figure.suptitle("A changeover on the simulated forehearth: distance from the new set point (°C)")
charts = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
for name, rows, colour in (("all at once", at_once, "#555555"), ("with the plan", plan, "#0072b2")):
    run = simulate_changeover(history, rows, pull=60, inlet=1240)
    errors = np.array([run[f"{zone}_T"] - plan[zone][-1] for zone in zones])
    settled_min = np.flatnonzero(np.abs(errors).max(axis=0) > 1)[-1] / 60
    area = np.abs(errors).sum() / 3600
    print(f"{name:<13}  within 1 °C after {settled_min:.0f} min, integrated error {area:.1f} °C·h")
    for chart, error in zip(charts, errors, strict=True):
        chart.plot(np.arange(SHOWN_S) / 60, error[:SHOWN_S], color=colour, label=name)
for chart, zone in zip(charts, zones, strict=True):
    chart.axhspan(-1, 1, color="#f0ead6", zorder=0)
    chart.set_title(zone, loc="left")
charts[0].legend(frameon=False)
figure.supxlabel("time from the start of the pull's change (min)", fontsize="medium")
figure.savefig("changeover.png", dpi=100)
