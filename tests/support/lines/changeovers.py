"""A changeover that is not in a line's history, run on its true plant."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from .line import SAMPLE_TIME_S, Line
from .plant import settle
from .schedule import HOUR, MINUTE, PULLS, Job, Schedule, steady

SPAN_S = 3 * HOUR


@dataclass(frozen=True, eq=False)
class NextJob:
    """The job that follows a line's history. Its pull and inlet move over `ramp_s`."""

    line: Line
    job: Job
    ramp_s: float
    backlash: float
    seed: int

    @classmethod
    def draw(cls, line, seed, backlash=0.0):
        """Draw a job as the history's were drawn, at a pull that the line has never run."""
        random, pulls = np.random.default_rng([seed, 7]), [job.pull for job in line.jobs]
        while True:
            pull = round(random.uniform(*PULLS), 1)
            if pull not in pulls:
                job = line.plant.job(pull, pull > np.median(np.unique(pulls)))
                return cls(line, job, random.uniform(10, 20) * MINUTE, backlash, seed)

    @property
    def setpoints(self):
        return dict(zip(self.line.zones, map(float, self.job.setpoints), strict=True))

    def errors(self, rows=None, settings=None):
        """Return each zone's reading less its new set point, a column a second.

        `rows` is a plan as plan.csv has it; without one, all set points move at once. `settings`
        has each zone's kp and ti_s. The line starts from rest where its history ends.
        """
        line, time = self.line, np.arange(SPAN_S)
        plant, end = line.plant, len(line.schedule)
        before = line.schedule.mean(end - HOUR, end)
        before.setpoints[:, 0] = line.schedule.setpoints[:, -1]
        state = settle(plant, deepcopy(line.states[max(line.states)]), before)
        done = np.minimum(time / self.ramp_s, 1)
        pull = before.pull + done * (self.job.pull - before.pull)
        inlet = before.inlet + done * (self.job.inlet - before.inlet) + plant.ripple(end + time)
        table = np.array([[0, *self.job.setpoints]] if rows is None else rows, dtype=float)
        setpoints = table[np.searchsorted(table[:, 0], time, side="right") - 1, 1:].T.copy()
        held = before.held(SPAN_S)
        readings, _ = plant.run(
            state,
            Schedule(pull, inlet, setpoints, held.loads, held.hand),
            noise=np.random.default_rng(self.seed),
            backlash=self.backlash,
            settings=settings,
        )
        return readings[1:] - np.array(self.job.setpoints)[:, None]

    def error_ratio(self, rows=None, settings=None):
        """Return the integrated error, over that with no plan and the original settings."""
        return float(np.abs(self.errors(rows, settings)).sum() / np.abs(self.errors()).sum())

    def peak_sensitivity(self, zone, kp, ti_s):
        """Return Ms of a PI controller on the true plant, linearised at rest in this job."""
        point = steady(self.job)
        rest = settle(self.line.plant, deepcopy(self.line.states[0]), point)
        step = np.abs(self.line.step_response(zone, point, rest, 4 * HOUR)[1])[::SAMPLE_TIME_S]
        s = 1j * np.geomspace(3e-4, 0.05, 300)
        # Each rise is taken at the middle of its step. The controller's delay is in the response.
        times_s = SAMPLE_TIME_S * (np.arange(len(step) - 1) + 0.5)
        process = np.exp(-s[:, None] * times_s) @ np.diff(step)
        return float(np.abs(1 / (1 + process * abs(kp) * (1 + 1 / (ti_s * s)))).max())
