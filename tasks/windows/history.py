"""A record made ready for the window loop, so that its extent cannot bear on any result."""

import numpy as np

from ..data.gaps import bridged, samples_since
from ..data.record import Flags, Floats, Record
from .outcome import Status
from .settings import LoopSettings


class History:
    """A zone's data from `position` on, with just the past that the settings can reach.

    What the record lacks of that past counts as missing. All indices are on the grid.
    """

    def __init__(
        self, record: Record, settings: LoopSettings, position: int, extra_past: int = 0
    ) -> None:
        record = settings.visible(record)
        settings.check(record.inputs, record.sample_time_s)
        self.window = settings.windows.samples(record.sample_time_s)
        self.start = position - settings.history(record.inputs, record.sample_time_s) - extra_past
        self.first_recorded = record.start
        self._raw = _from_index(record, self.start)
        bridge = int(settings.windows.bridge_share * self.window)
        self.record = bridged(self._raw, bridge)
        assert self.record.active is not None
        self._driven = self.record.active
        self._output_age = samples_since(np.isfinite(self.record.output))
        self.usable: Flags = self._driven & (self._output_age <= bridge)
        self._run_length = samples_since(~self.usable)

    def before(self, stop: int) -> Record:
        """Return everything up to `stop`."""
        return self.record.cut(self.start, stop)

    def unbroken_since(self, stop: int) -> int:
        """Return where the run of usable samples that ends at `stop` began; `stop` if none does."""
        return max(self.start, stop - int(self._run_length[stop - 1 - self.start]))

    def driven_until(self, start: int, stop: int) -> int:
        """Return the first index from `start` at which an input is lost or the zone stops."""
        driven = self._driven[start - self.start : stop - self.start]
        return stop if driven.all() else start + int(driven.argmin())

    def usable_count(self, start: int, stop: int) -> int:
        """Return how many samples have data while the zone is active."""
        return int(np.count_nonzero(self.usable[start - self.start : stop - self.start]))

    def last_output(self, stop: int) -> float:
        """Return the last output measured before `stop`, where the data is unbroken."""
        last = stop - 1 - self.start
        return float(self.record.output[last - self._output_age[last]])

    def obstacle(self, start: int, stop: int) -> Status:
        """Name what makes some of a window's samples unusable."""
        part = self._raw.cut(start, stop)
        replaced = part.replaced is not None and part.replaced.any()
        if part.frozen is not None and part.frozen.any() and not replaced:
            return Status.FROZEN_SENSOR
        if part.active is not None and (~part.active & np.isfinite(part.output)).any():
            return Status.INACTIVE
        return Status.FINDING_STATE if replaced else Status.NO_DATA


def _from_index(record: Record, start: int) -> Record:
    """Return a record that begins exactly at `start`, with no lead."""
    count = record.stop - start

    def fit(values: np.ndarray, fill: float | bool) -> np.ndarray:
        padded = np.full((*values.shape[:-1], count), fill)
        kept = min(count, values.shape[-1])
        padded[..., count - kept :] = values[..., values.shape[-1] - kept :]
        return padded

    output: Floats = fit(record.output, np.nan)
    return Record(
        record.sample_time_s,
        record.output_name,
        output,
        record.inputs,
        fit(record.input_values, np.nan),
        None if record.setpoint is None else fit(record.setpoint, np.nan),
        None if record.active is None else fit(record.active, True),
        None if record.frozen is None else fit(record.frozen, False),
        start,
        record.throughput,
        None if record.manual is None else fit(record.manual, False),
        None if record.replaced is None else fit(record.replaced, False),
    )
