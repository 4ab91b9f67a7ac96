"""Score plans, advice and the morning report on two simulated nonlinear lines.

    python benchmarks/changeovers.py [--plants demo second] [--ways calm busy] [--pull typed]
        [--first-seed 3200] [--seeds 3] [--jobs 3] [--each] [--processes 2]

Each line runs for ten days, and `default` learns from that history alone. Next jobs are then drawn
at pulls that the line has never run, with an inlet and a ramp that the product is not told. Each is
run on the true plant. A declined plan counts as moving all at once, and declined advice as keeping
the original settings. Mornings are at 06:00, from the third day on.

Seeds below 3200 were used during development; the documented figures use none of them.
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from forehearth import Workspace
from forehearth.report import State, plan_changeover, tune, write_report
from forehearth.tasks import Advice
from forehearth.tasks.line.changeovers import settling_time_s

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.lines import SAMPLE_TIME_S, TRIMMED_WAYS, Line, simulate_line
from support.lines.changeovers import NextJob
from support.lines.schedule import BACKLASH, DAY, HOUR
from support.report import identify, ingested

Figures = dict[str, list[float]]
BAND = 1.3, 1.9


def advised(workspace: Workspace, line: Line, throughput: float | None) -> list[tuple | None]:
    """Return each zone's kp and ti_s, or None where `tune` declines."""
    outcomes = (tune(workspace, zone, throughput=throughput).outcome for zone in line.zones)
    pids = (item.proposed.pid if isinstance(item, Advice) else None for item in outcomes)
    return [pid and (abs(pid.kp), pid.ti_s) for pid in pids]


def score_job(workspace: Workspace, job: NextJob, standing: list, figures: Figures) -> None:
    line, pull = job.line, job.job.pull
    planned = plan_changeover(workspace, pull, job.setpoints)
    rows = planned.to_frame().to_numpy() if planned.plan else None
    figures["plan"].append(job.error_ratio(rows))
    figures["plan declined"].append(planned.plan is None)
    if planned.plan:
        with_plan, at_once = (settling_time_s(job.errors(x), 1.0, 1.0) for x in (rows, None))
        low, high = planned.plan.with_plan.likely_settling_s
        figures["settles with"].append(with_plan / 60)
        figures["settles without"].append(at_once / 60)
        figures["settles as stated"].append(low - 60 <= with_plan <= high + 60)
    for_job = advised(workspace, line, pull)
    for name, settings in (("for the job", for_job), ("one setting", standing)):
        figures[name].append(job.error_ratio(None, [x or line.plant.controller for x in settings]))
    for zone, pid in zip(line.zones, for_job, strict=True):
        figures["advice declined"].append(pid is None)
        figures["Ms"] += [job.peak_sensitivity(zone, *pid)] if pid else []


def score_line(options: argparse.Namespace, case: tuple[str, str, int]) -> Figures:
    line, figures, (_, way, seed) = simulate_line(*case), defaultdict(list), case
    with threadpool_limits(1), TemporaryDirectory() as folder:
        workspace = ingested(Path(folder), line.plant_text(options.pull), line.frame(options.pull))
        identify(workspace)
        standing, archive = advised(workspace, line, None), workspace.archive
        for number in range(options.jobs):
            job = NextJob.draw(line, 100 * seed + number, BACKLASH * (way == "backlash"))
            score_job(workspace, job, standing, figures)
        first, stop = archive.span
        for index in range(
            first + (2 * DAY + 6 * HOUR) // SAMPLE_TIME_S, stop, DAY // SAMPLE_TIME_S
        ):
            shown = {"start": archive.grid.time(index - 1000), "end": archive.grid.time(index)}
            zones = write_report(workspace, **shown).zones.values()
            figures["alarm"].append(any(zone.state is not State.FINE for zone in zones))
    return figures


def spread(values: list[float]) -> str:
    return f"{np.median(values):.2f}, {max(values):.2f}" if values else "-"


def describe(figures: Figures) -> dict[str, str]:
    peaks = np.array(figures["Ms"] or [np.nan])
    minutes = (f"{np.median(figures[f'settles {x}'] or [np.nan]):.0f}" for x in ("with", "without"))
    return {
        "plan": spread(figures["plan"]),
        "declined": f"{sum(figures['plan declined'])} of {len(figures['plan'])}",
        "minutes": " for ".join(minutes),
        "as stated": f"{np.mean(figures['settles as stated'] or [np.nan]):.0%}",
        "for the job": spread(figures["for the job"]),
        "one setting": spread(figures["one setting"]),
        "Ms": f"{peaks.min():.2f}-{np.median(peaks):.2f}-{peaks.max():.2f}",
        "in band": f"{np.sum((peaks >= BAND[0]) & (peaks <= BAND[1]))} of {len(figures['Ms'])}",
        "no advice": f"{sum(figures['advice declined'])}",
        "alarms": f"{sum(figures['alarm'])} of {len(figures['alarm'])}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name, choices in {"plants": ("demo", "second"), "ways": TRIMMED_WAYS}.items():
        parser.add_argument(f"--{name}", nargs="+", choices=list(choices), default=list(choices))
    parser.add_argument("--pull", choices=["measured", "typed"], default="measured")
    parser.add_argument("--first-seed", type=int, default=3200)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=3, help="next jobs for each line")
    parser.add_argument("--each", action="store_true", help="print a row for each line")
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    cases, rows = list(product(options.plants, options.ways, seeds)), {}
    with ProcessPoolExecutor(options.processes) as pool:
        for case, figures in zip(cases, pool.map(partial(score_line, options), cases), strict=True):
            if options.each:
                print(*case, describe(figures), flush=True)
            for key in (case[:2], (case[0], "all")):
                for name, values in figures.items():
                    rows.setdefault(key, defaultdict(list))[name] += values
    print(
        "Simulated. Errors are ratios to all at once with the original settings: median, largest."
    )
    print(" " * 18 + "".join(f"{name:>16}" for name in describe(next(iter(rows.values())))))
    for key in sorted(rows, key=lambda key: (key[0], key[1] == "all")):
        print(f"{' '.join(key):<18}" + "".join(f"{x:>16}" for x in describe(rows[key]).values()))


if __name__ == "__main__":
    main()
