"""A simulated plant's inbox and plant file, and what happens to them from night to night.

The results of zone Z1 only ever grow. Those of Z3 are edited, completed late and corrected.
"""

import os

import polars as pl

from forehearth.demo import simulate_plant

STEP_S = 20
TAGS = ("time", "WE_T", "Z1_T", "Z1_SP", "Z1_GAS", "Z2_T", "Z2_GAS", "Z3_T", "Z3_SP", "Z3_GAS")
PLANT = """
name = "soak"
simulated = true
timezone = "UTC"
sample_time_s = {step_s}
chunk_days = 1

[tags]
Z1_T = {{ column = {columns} }}
{actuator} = {{ column = "Z3_GAS", range = [0, {highest}] }}

[zones.Z1]
output = "Z1_T"
setpoint = "Z1_SP"
inputs = [
  {{ tag = "Z1_GAS", role = "actuator", sign = "+" }},
  {{ tag = "WE_T", role = "upstream" }},
]

[zones.Z3]
output = "Z3_T"
setpoint = "Z3_SP"
inputs = [
  {{ tag = "{actuator}", role = "actuator", sign = "+" }},
  {{ tag = "Z2_T", role = "upstream" }},{more}
]
"""


class Site:
    """It starts with the first 16 hours of `days`, and the rest comes in about `nights` parts."""

    def __init__(self, folder, random, days, nights):
        self.inbox, self.plant, self._random = folder / "inbox", folder / "plant.toml", random
        self.inbox.mkdir(parents=True)
        self._history = simulate_plant(days).gather_every(STEP_S).select(TAGS)
        self._sent, self._files, self._withheld = 0, 0, []
        self._columns, self._actuator, self._highest, self._more = ["Z1_T"], "Z3_GAS", 10, ""
        self._rows = (len(self._history) - (first := 16 * 3600 // STEP_S)) / nights
        self._export(self._next(first))
        self._write_plant()

    def change(self, kind):
        """Make one of `CHANGES`."""
        CHANGES[kind](self)
        self._write_plant()

    def grow(self):
        self._export(self._next())

    def _withhold(self):
        rows = self._next()
        self._export(rows.drop("Z3_T"))
        self._withheld.append(rows.select("time", "Z3_T"))

    def _deliver(self):
        if not self._withheld:
            self._withhold()
        self._export(self._withheld.pop(0))

    def _correct(self):
        start = self._random.randrange(self._sent // 2, self._sent - 1)
        rows = self._history[start : min(start + 90, self._sent)]
        self._export(rows.select("time", pl.col("Z3_T") + self._random.uniform(-0.05, 0.05)))

    def _switch_input(self):
        self._more = "" if self._more else '\n  { tag = "Z2_GAS" },'

    def _widen_range(self):
        self._highest += 1

    def _rename_column(self):
        self._columns.append(f"TT10{len(self._columns)}")

    def _rename_tag(self):
        self._actuator = f"Z3_FUEL{self._random.randrange(1000)}"

    def _next(self, count=None):
        count = count or max(1, round(self._rows * self._random.uniform(0.5, 1.5)))
        rows = self._history.slice(self._sent, count)
        self._sent += len(rows)
        return rows

    def _export(self, rows):
        if len(rows):
            self._files += 1
            path = self.inbox / f"{self._files:04}.csv"
            rows.rename({"Z1_T": self._columns[-1]}, strict=False).write_csv(path)
            # Of two readings of one moment, that of the newer file counts.
            os.utime(path, (1.7e9 + self._files,) * 2)

    def _write_plant(self):
        values = {"actuator": self._actuator, "highest": self._highest, "more": self._more}
        self.plant.write_text(PLANT.format(step_s=STEP_S, columns=self._columns, **values))


CHANGES = {
    "data withheld": Site._withhold,
    "late data": Site._deliver,
    "corrected data": Site._correct,
    "input added or removed": Site._switch_input,
    "range changed": Site._widen_range,
    "column renamed": Site._rename_column,
    "tag renamed": Site._rename_tag,
}
