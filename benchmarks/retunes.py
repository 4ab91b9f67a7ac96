"""How many retunes are found, how closely they are dated, and how many are found that never were.

Run it as `python benchmarks/retunes.py`. All loops are simulated.
"""

import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from forehearth.tasks import Record

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.lines import PLANTS, simulate_line
from support.lines.retunes import DAY, HOUR, QUIRKS, quirky_loop, retunes_in

Cases = Iterator[tuple[Record, int | None]]

# The factors on kp and on ti_s.
RETUNES = ((1.5, 0.67), (0.5, 2.0), (1.0, 1.5))
# None of these seeds was used to choose the search's constants.
SEEDS = range(300, 309)
WAYS = ("calm", "upsets", "backlash", "split", "articles", "compressed", "coarse")


def retuned_at(seed: int) -> int:
    """Return the time of a seed's retune, in seconds from the start."""
    return 3 * DAY + 9000 * (seed % 10)


def lines(way: str) -> Cases:
    """Yield each zone's record and the time of its retune. One zone of each line has none."""
    for plant, seed in product(PLANTS, SEEDS[:4]):
        factors = np.roll([(1, 1), *RETUNES][: 4 if plant == "demo" else 3], seed, axis=0)
        line = simulate_line(plant, way, seed, days=7, retune=(retuned_at(seed), factors))
        for zone, pair in zip(line.zones, factors, strict=True):
            yield line.record(zone), retuned_at(seed) if (pair != 1).any() else None


def loops(quirk: dict[str, float]) -> Cases:
    """Yield, for each seed, a week with a retune and a month without."""
    for seed in SEEDS:
        kp, ti_s = np.multiply((2.0, 300.0), RETUNES[seed % 3])
        yield quirky_loop(seed, [(retuned_at(seed), kp, ti_s)], days=7, **quirk), retuned_at(seed)
        yield quirky_loop(seed, days=30, **quirk), None


def report(name: str, cases: Cases) -> None:
    """Print a row. A retune whose bracket misses the true time counts as false."""
    widths_h, retuned, false, days = [], 0, 0, 0.0
    for record, time_s in cases:
        found = retunes_in(record)
        right = [x for x in found if time_s and x.earliest_s <= time_s <= x.latest_s][:1]
        widths_h += [(x.latest_s - x.earliest_s) / HOUR for x in right]
        retuned, false = retuned + bool(time_s), false + len(found) - len(right)
        days += len(record) * record.sample_time_s / DAY
    median = f"{np.median(widths_h):.1f}" if widths_h else ""
    print(
        f"| {name} | {len(widths_h)} of {retuned} | {median} | {false} | {days:.0f} |", flush=True
    )


if __name__ == "__main__":
    print("| Loop | Found | Median bracket, h | False | Loop-days |\n|---|---|---|---|---|")
    for way in WAYS:
        report(f"Lines, {way}", lines(way))
    for name, quirk in QUIRKS.items():
        report(name, loops(quirk))
