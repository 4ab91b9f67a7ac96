"""Repeat Viana's (2017) studies, and score and time the presets that come from the two sources.

    python benchmarks/studies/viana.py [--runs 100] [--first-seed 1000] [--plants 12]

The real hot-air record needs FOREHEARTH_REFERENCE_DATA, and the timing beside SIPPY needs the
package sippy-unipi. Seeds below 1000 were used while developing the methods.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from forehearth.catalog import load_configuration
from forehearth.tasks import Arx, Record, Recursion, fit, identify_arx, run_windows

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support import source_studies as studies
from support.linear_plant import HOUR, linear_plant


def hot_air_models(seeds: range) -> None:
    for port, (printed, stated_s) in studies.PT_326.items():
        records = [studies.hot_air(port, seed) for seed in seeds]
        models = {
            form: [
                identify_arx(r, Arx(1, 3, (1,), 1), form=form, forgetting=0.985) for r in records
            ]
            for form in ("ud", "lemma")
        }
        ud, lemma = (np.array([[*m.paths[0].b, m.a[1]] for m in models[f]]) for f in models)
        figures = ", ".join(
            f"{m:.3f} ± {s:.3f}" for m, s in zip(ud.mean(0), ud.std(0), strict=True)
        )
        continuous = [model.to_continuous() for model in models["ud"]]
        delay_s = np.mean([model.delay_from("u") for model in continuous])
        print(f"{port}: printed {printed}, ours {figures}")
        print(
            f"  forms differ by {np.abs(ud - lemma).max():.0e}; delay {delay_s:.3f} s of {stated_s}"
        )


def single_precision() -> None:
    regressors, targets = studies.raw_temperature_regression()
    for dtype in (np.float64, np.float32):
        for form in ("lemma", "ud"):
            state, lost, errors = Recursion.begin(5, form=form, dtype=dtype), [], []
            for k, target in enumerate(targets):
                errors.append(target - regressors[k] @ state.parameters)
                state = state.after(regressors[k : k + 1], targets[k : k + 1], 0.985)
                lost += [k + 1] * (not state.positive_definite)
            print(
                f"{dtype.__name__} {form}: P not definite at {len(lost)} of {len(targets)} "
                f"steps, first {lost[:1]}; one-step error {np.std(errors[500:]):.3g}"
            )


def real_record() -> None:
    if not (folder := os.environ.get("FOREHEARTH_REFERENCE_DATA")):
        print("Skipped the real hot-air record: FOREHEARTH_REFERENCE_DATA is not set.")
        return
    heater, air = np.loadtxt(Path(folder, "pt326_hairdryer", "dryer.dat")).T
    record = Record.from_columns({"heater": heater, "air": air}, "air", ["heater"], 0.08)
    for method in ("rls", "rls-ud", "linear-filter"):
        result = fit(record, method=method, train_fraction=0.5)
        path = result.model.paths[0]
        print(
            f"{method}: {result.held_out_fit_percent:.1f} % held out; gain {path.gain:.3f}, "
            f"lags {np.round(path.time_constants_s, 3)} s, delay {path.delay_s:.3f} s"
        )


def cpu_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def speed(seed: int) -> None:
    record, structure = linear_plant(seed, hours=24).record, Arx(2, 3, (20, 150), 1)
    presets = {name: load_configuration(name).settings for name in ("rls", "rls-ud")}
    works = {f"preset {n}": lambda s=s: run_windows(record, s) for n, s in presets.items()}
    works["recursion on every sample"] = lambda: identify_arx(record, structure, form="ud")
    try:
        from sippy_unipi import system_identification
    except ImportError:
        print("SIPPY is not installed, so the times stand alone.")
        peer = None
    else:
        signals = record.output[None] - 1195, record.input_values - record.input_values[:, :1]
        orders = [[2], [[3, 3]], [[20, 150]]]
        peer = cpu_seconds(lambda: system_identification(*signals, "ARX", ARX_orders=orders))
        print(f"One SIPPY ARX fit of a zone-day, delays given: {peer:.2f} s")
    for name, work in works.items():
        seconds = cpu_seconds(work)
        print(f"{name}: {seconds:.2f} s" + (f", {seconds / peer:.2f} of SIPPY's" if peer else ""))


def presets_in_closed_loop(seeds: range) -> None:
    print("Median gain error, delay error (actuator, upstream); window error over default's")
    plants, usual = [linear_plant(seed) for seed in seeds], []
    for name in ("default", "linear-filter", "rls", "rls-ud"):
        misses, errors, began = [], [], time.process_time()
        for plant in plants:
            run = run_windows(plant.record, load_configuration(name).settings)
            models = {change.model_id: change.model for change in run.changes}
            scored = [w for w in run.windows if w.rmse is not None and w.start >= 6 * HOUR]
            errors.append(np.mean([w.rmse_model**2 for w in scored]) ** 0.5)
            for window in scored:
                if not 0 <= window.start - plant.change_at < 6 * HOUR:
                    model = models[window.model_id]
                    misses.append(
                        [
                            (
                                100 * abs(model.gain_from(tag) / plant.gain(k, window.start) - 1),
                                abs(model.delay_from(tag) - plant.paths[k].delay_s),
                            )
                            for k, tag in enumerate(model.input_names)
                        ]
                    )
        usual, seconds = usual or errors, (time.process_time() - began) / len(plants) / 2
        cells = " | ".join(
            f"{gain:.1f} %, {late:.1f} s" for gain, late in np.median(misses, axis=0)
        )
        print(f"| {name} | {cells} | {np.median(np.divide(errors, usual)):.2f} | {seconds:.2f} s |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--plants", type=int, default=12)
    options = parser.parse_args()
    hot_air_models(range(options.first_seed, options.first_seed + options.runs))
    single_precision()
    real_record()
    speed(options.first_seed)
    presets_in_closed_loop(range(options.first_seed, options.first_seed + options.plants))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
