"""Workspaces for the report's tests, made without any service, and a way to read a page's data."""

import base64
import json
import re
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
from scipy import signal

from forehearth.catalog import load_configuration
from forehearth.catalog.zones import zone_signals
from forehearth.demo import simulate_plant
from forehearth.flows.cluster.planning import plan_zone
from forehearth.flows.cluster.task_order import zone_chain
from forehearth.storage import Workspace, ingest
from forehearth.storage.results.chain import ChunkChain
from forehearth.storage.results.chunk import ChunkResult, store_timeline
from forehearth.tasks.models.change import Aspect, Change, Diagnosis, Finding
from forehearth.tasks.models.model import Model, Noise, StepBand, TransferPath
from forehearth.tasks.windows.carry import Carry
from forehearth.tasks.windows.outcome import ModelChange, Status, Timeline, Window
from forehearth.tasks.windows.tally import Tally

HOSTILE = '</script><img src=x onerror="window.hacked=1"><!-- %{x} $a$ &amp; {{7*7}} \''
HOSTILE_UNIT = '<a href="x">K</a>'


def plant_file(zones, tags=None, **settings):
    """Return a plant file. `zones` gives each name its output, inputs and further lines."""
    settings = {"name": "test line", "simulated": True, "sample_time_s": 10} | settings
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    for name, (output, inputs, *more) in zones.items():
        listed = ", ".join(
            f'{{ tag = {json.dumps(tag)}, role = "{"disturbance" if k else "actuator"}" }}'
            for k, tag in enumerate(inputs)
        )
        lines += [f"[zones.{json.dumps(name)}]", f"output = {json.dumps(output)}", *more]
        lines.append(f"inputs = [{listed}]")
    for tag, unit in (tags or {}).items():
        lines += [f"[tags.{json.dumps(tag)}]", f"unit = {json.dumps(unit)}"]
    return "\n".join(lines)


def ingested(folder, plant, frame):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "plant.toml").write_text(plant, encoding="utf-8")
    frame.write_parquet(folder / "history.parquet")
    workspace = Workspace.open(folder / "workspace", folder / "plant.toml")
    ingest(workspace, [folder / "history.parquet"])
    return workspace


def identify(workspace, config="default", zones=None):
    """Run the pipeline's own steps, one after the other in this process."""
    configuration, archive = load_configuration(config), workspace.archive
    workspace.results.adopt(configuration)
    for zone in zones or workspace.plant.zones:
        place = (zone_signals(workspace.plant, zone), archive, workspace.results, archive.span)
        chain = zone_chain(plan_zone(configuration, zone, *place, force=False), lambda: None)
        answers = None
        while (calls := _next_calls(chain, answers)) is not None:
            answers = [call.function(*call.arguments) for call in calls]


def _next_calls(chain, answers):
    try:
        return chain.send(answers)
    except StopIteration:
        return None


def untidy_workspace(folder):
    """Two simulated days across the night on which Warsaw's clocks go back, with every state.

    The job changes after 26 hours, at 02:00 UTC on 25 October. The diagnoses of two zones are made
    up, to confirm a change from then on.
    """
    row, start = pl.int_range(pl.len()), datetime(2026, 10, 24, tzinfo=UTC)
    frame = simulate_plant(2).gather_every(10)
    noise = np.random.default_rng(0).normal(size=(3, len(frame)))
    frame = frame.with_columns(
        pl.lit(start).add(pl.duration(seconds=10 * row)).alias("time"),
        pl.when(row < 16200).then("Z2_T").otherwise(1190.0).alias("Z2_STUCK"),
        pl.when(~row.is_between(3000, 3500)).then("Z1_GAS").alias("Z1_GAS"),
        (6 - pl.col("Z3_GAS")).alias(HOSTILE),
        pl.when(row < 16000).then("PULL").otherwise(0.0).alias("BELT"),
        pl.Series("NOISE_T", 900 + noise[0]),
        pl.lit(3.0).alias("IDLE_GAS"),
        pl.Series("CALM_GAS", steps := np.repeat(noise[1, : len(frame) // 120], 120)),
        pl.Series("CALM_T", 1100 + _lagged(steps) + 0.03 * noise[2]),
    )
    plant = plant_file(
        {
            "calm": ("CALM_T", ["CALM_GAS"], 'active_when = { tag = "BELT", above = 0 }'),
            "job": ("Z1_T", ["Z1_GAS", "WE_T"], 'setpoint = "Z1_SP"'),
            "stuck": ("Z2_STUCK", ["Z2_GAS", "Z1_T"], 'setpoint = "Z2_SP"'),
            HOSTILE: ("Z3_T", [HOSTILE, "Z2_T"], 'setpoint = "Z3_SP"'),
            "idle": ("NOISE_T", ["IDLE_GAS"]),
            "never run": ("Z4_T", ["Z4_GAS", "Z3_T", "Z2_T", "WE_T", "PULL"]),
        },
        {"Z1_T": "degC", "Z1_GAS": "kPa", "WE_T": "degC", "Z3_T": HOSTILE_UNIT, HOSTILE: "<b>%"},
        name=f"line {HOSTILE}",
        timezone="Europe/Warsaw",
        chunk_days=1,
    )
    workspace = ingested(folder, plant, frame)
    identify(workspace, zones=list(workspace.plant.zones)[:-1])
    since = workspace.archive.span[0] + 26 * 360
    for zone, name in (("job", "Z1_GAS"), (HOSTILE, HOSTILE)):
        changes = (Change(name, Aspect.GAIN, 6.0, 4.5), Change(name, Aspect.DELAY, 50.0, 20.0))
        store_diagnoses(workspace, zone, made_up_diagnoses(*workspace.archive.span, since, changes))
    return workspace


def made_up_diagnoses(start, stop, since=None, changes=(), stretch=720):
    """A diagnosis of each stretch. A change is suspected in two from `since`, then confirmed."""
    diagnoses = []
    for first in range(start, stop - stretch + 1, stretch):
        found = Diagnosis(first, first + stretch, Finding.UNCHANGED, 2.0, 10.0)
        if since is not None and since <= first < since + 2 * stretch:
            found = replace(found, finding=Finding.SUSPECTED, chi_squared=15.0)
        elif since is not None and first == since + 2 * stretch:
            found = Diagnosis(first, found.stop, Finding.CHANGED, 30.0, 10.0, changes, since)
        diagnoses.append(found)
    return diagnoses


def store_diagnoses(workspace, zone, diagnoses):
    """Put diagnoses in the place of those that `default` stored for a zone."""
    results, chunks = workspace.results, []
    for chunk in workspace.timeline(zone).chunks:
        span = range(chunk.learnt.first + 1, chunk.learnt.position + 1)
        stored = results.objects.put_json([asdict(item) for item in diagnoses if item.stop in span])
        chunks.append(replace(chunk, learnt=replace(chunk.learnt, diagnoses=stored)))
    _publish(workspace, zone, chunks)


def _publish(workspace, zone, chunks):
    results, signals = workspace.results, zone_signals(workspace.plant, zone)
    chain = ChunkChain(results.objects, tail=chunks)
    results.publish(load_configuration("default"), zone, workspace.archive.grid, chain, signals)


def _lagged(steps):
    return signal.lfilter([0, 0, 0, 0.4], [1, -0.9], steps)


def model(gain=5.0, lag_s=180.0, delay_s=60.0, *reasons, inputs=("GAS",), output="T"):
    intervals = {
        "gain_ci95": tuple(sorted((0.95 * gain, 1.05 * gain))),
        "delay_ci95_s": (0.9 * delay_s, 1.1 * delay_s),
    }
    paths = (
        TransferPath(name, (gain,), (lag_s, 1.0), delay_s, reasons=reasons, **intervals)
        for name in inputs
    )
    return Model(output, tuple(paths))


def detailed_model():
    """6 (1 + 0.15 / (5400 s + 1)) exp(-40 s) / (4500 s² + 130 s + 1), with every optional field."""
    num, den = (32400.0, 6.9), tuple(np.polymul([5400, 1], [4500, 130, 1]))
    times = np.array([0, 60, 90, 140, 220, 400, 700, 1500, 3000, 6000, 12000, 24000.0])
    middle = np.r_[0, [signal.step((num, den), T=[0, t - 40])[1][-1] for t in times[1:]]]
    band = StepBand(*(tuple(row.tolist()) for row in (times, 0.9 * middle, 1.1 * middle)))
    lags = ((3000.0, 9000.0), (60.0, 75.0), (60.0, 75.0))
    path = TransferPath(
        "GAS", num, den, 40.0, "zoh", 0.0, (6.2, 7.6), (35, 45), (), lags, band, 1.5
    )
    return Model("T", (path,), noise=Noise(0.05, 0.0), throughput=78.0, compression=0.2)


def noise_frame(tags, rows, step_s=10, start=datetime(2026, 3, 1, tzinfo=UTC)):
    random = np.random.default_rng(1)
    step = timedelta(seconds=step_s)
    time = pl.datetime_range(start, start + (rows - 1) * step, step, eager=True)
    columns = {tag: 1200 + random.normal(size=rows).astype(np.float32) for tag in tags}
    return pl.DataFrame({"time": time, **columns})


def store_made_up_results(workspace, frame, zone, predicted, windows_per_model, only=None):
    """Store a prediction and a model every so often, as if the window loop had found them.

    The models differ a little, unless `only` gives the one to store each time.
    """
    configuration, archive, results = (
        load_configuration("default"),
        workspace.archive,
        workspace.results,
    )
    signals, grid, (first, last) = zone_signals(workspace.plant, zone), archive.grid, archive.span
    length, random = (
        configuration.settings.windows.samples(grid.sample_time_s),
        np.random.default_rng(2),
    )
    measured, names = frame[signals.output].to_numpy(), [item.name for item in signals.inputs]
    borders, chunks, stored = archive.borders(first, last), [], {}
    for start, stop in pairwise(borders):
        begin, position = start - start % length, stop - stop % length
        whole = Window(0, 0, Status.PREDICTED, length, "made-up", length, 0.1, 1.0, trusted=True)
        windows = [
            replace(whole, start=k, stop=min(k + length, stop), rmse=error, rmse_model=2 * error)
            for k in range(begin, stop, length)
            for error in [random.uniform(0.1, 0.3)]
        ]
        changes = [
            ModelChange(k, f"{k:x}", only or model(random.uniform(5, 5.2), inputs=names))
            for k in range(begin, position, length * windows_per_model)
        ]
        lead = np.full(max(0, first - begin), np.nan)
        series = (
            np.r_[lead, row[max(0, begin - first) : stop - first]] for row in (measured, predicted)
        )
        timeline = Timeline(begin, *series, tuple(windows), tuple(changes), Carry(position))
        learnt = store_timeline(results.objects, grid, timeline, stored, 0.0)
        stored = results.objects.get_json(learnt.carry)
        baseline = results.objects.put_json({"rmse": [1.0] * len(windows), "carry": None})
        chunks.append(ChunkResult(f"{start}", start, stop, "", learnt, baseline, Tally(), Tally()))
    results.adopt(configuration)
    _publish(workspace, zone, chunks)


def detailed_workspace(folder, *more_paths):
    """Two days of noise in three chunks, with `detailed_model` as the zone's model throughout."""
    frame = noise_frame(["T", "GAS", "PULL"], 2880, 60, datetime(2026, 3, 1, 12, tzinfo=UTC))
    zones = {"Z": ("T", ["GAS"], 'throughput = "PULL"')}
    units = {"T": "degC", "GAS": "%", "PULL": "t/day"}
    workspace = ingested(folder, plant_file(zones, units, sample_time_s=60, chunk_days=1), frame)
    only = replace(detailed_model(), paths=(*detailed_model().paths, *more_paths))
    store_made_up_results(workspace, frame, "Z", frame["T"].to_numpy(), 50, only)
    return workspace


# Tags with this ending differ only in their first letters.
LONG = "_FOREHEARTH_GLASS_TEMPERATURE_CONTROL.PV"
EVENTS = f"""
[[events]]
time = 2026-03-01T18:00:00
kind = "maintenance"
text = "gas supply"
[[events]]
time = 2026-03-02T06:00:00
zone = "A_MID"
kind = "note"
text = {json.dumps(HOSTILE)}
[[events]]
time = 2026-03-02T12:00:00
line = "B"
kind = "note"
text = "new orifice ring"
[[events]]
time = 2026-03-02T15:00:00
tag = "A_LT"
kind = "thermocouple replaced"
[[events]]
time = 2026-02-01T00:00:00
kind = "note"
text = "before the history"
"""


def two_line_workspace(folder):
    """Two made-up days at 60 s of two lines with eight loops, their spouts and their grids.

    Each grid is 6 °C warmer at the top. On the second day, A's left side is 4 °C cooler, its pull
    is higher, and its spout is at 1160 instead of 1150 °C. B's bottom left thermocouple has failed
    by then, and so has the output of B_COND, the last loop.
    """
    loops = {"A": ["REAR", "MID", "FRONT_L", "FRONT_R", "COND"], "B": ["REAR", "FRONT", "COND"]}
    later, tables, zones, levels = np.arange(2880) >= 1440, [], {}, {}
    for line, names in loops.items():
        upstream, job = f"{line}_ENTRY", later * (line == "A")
        levels |= {upstream: 1220, f"{line}_PULL": 60 + 20 * job, f"{line}_GOB": 1150 + 10 * job}
        for zone in (f"{line}_{name}" for name in names):
            setpoint, output = f"{zone.removesuffix('_L').removesuffix('_R')}_SP", zone + LONG
            more = [f'setpoint = "{setpoint}"', f'throughput = "{line}_PULL"']
            if zone == "A_COND":
                more.append(f'thermocouples = {{ left = "A_TL", centre = "{output}" }}')
            zones[zone] = (output, [f"{zone}_GAS", upstream], *more)
            levels |= {output: 1180 + 10 * job, setpoint: 1180 + 10 * job}
            levels[f"{zone}_GAS"], upstream = 50 - 15 * job, output
        grid = [[f"{line}_{column}{row}" for column in "LCR"] for row in "TMB"]
        for (row, column), tag in np.ndenumerate(grid):
            levels[str(tag)] = 1158 - 3 * row - 4 * job * (column == 0)
        tables += [f"[lines.{line}]", f"zones = {json.dumps([f'{line}_{x}' for x in names])}"]
        tables += [f'spout = "{line}_GOB"', f"grid = {json.dumps(grid)}"]
    levels["A_TL"] = levels["A_COND" + LONG] - 3 * later
    frame = noise_frame(levels, 2880, 60)
    frame = frame.with_columns(
        pl.Series(tag, level + (frame[tag].to_numpy() - 1200) * 0.03 * (not tag.endswith("_SP")))
        for tag, level in levels.items()
    ).with_columns(pl.when(pl.Series(~later)).then(pl.col("B_LB", "B_COND" + LONG)))
    units = {tag: "degC" for tag in levels if not tag.endswith(("_GAS", "_PULL"))}
    plant = plant_file(zones, units, name="two simulated lines", sample_time_s=60, chunk_days=1)
    workspace = ingested(folder, "\n".join([plant, *tables, EVENTS]), frame)
    for name, zone in workspace.plant.zones.items():
        store_made_up_results(workspace, frame, name, frame[zone.output].to_numpy(), 50)
    return workspace


def chart_data(path):
    """Return each zone's chart data from a written page."""
    text = path.read_text(encoding="utf-8")
    return list(
        map(json.loads, re.findall(r'<script type="application/json">(.*?)</script>', text))
    )


def unpacked(packed):
    """Return a packed signal's times and values."""
    raw = base64.b64decode(packed["data"])
    if "unit" in packed:
        counts = np.frombuffer(raw, "<u2")
        values = np.where(counts == 65535, np.nan, packed["base"] + counts * packed["unit"])
    else:
        values = np.frombuffer(raw, "<f4").astype(float)
    return packed["x0"] + packed["dx"] * np.arange(len(values)), values
