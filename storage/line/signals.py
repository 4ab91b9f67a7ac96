"""A line's tags, and its signals from the archive as means over short blocks."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...catalog.lines import PlantLine, interior_temperatures
from ...catalog.plant import Plant
from ...tasks.data.means import block_means
from ...tasks.data.record import Floats
from ...tasks.line.changeovers import LineTags
from ..archive.view import Archive, read_arrays
from ..quality import usable

# Short against a zone's response, and long enough to average the noise of a sample.
BLOCK_S = 20.0


def line_tags(plant: Plant, line: PlantLine) -> LineTags:
    """Return the tags of a line."""
    zones = {name: plant.zones[name] for name in line.zones}
    outputs = {name: zone.output for name, zone in zones.items()}
    setpoints = {name: zone.setpoint for name, zone in zones.items() if zone.setpoint}
    upstream = (x.tag for zone in zones.values() for x in zone.inputs if x.role == "upstream")
    within = {*outputs.values(), *interior_temperatures(plant, line)}
    inlets = tuple(tag for tag in dict.fromkeys(upstream) if tag not in within)
    return LineTags(line.throughput, outputs, setpoints, inlets, outputs.get(line.spout or ""))


def block_samples(archive: Archive) -> int:
    """Return the samples in a block."""
    return max(1, round(BLOCK_S / archive.grid.sample_time_s))


def read_blocks(archive: Archive, tags: Sequence[str], first: int, last: int) -> dict[str, Floats]:
    """Return each tag's mean in the blocks from number `first` up to `last`, or NaN.

    Blocks are counted from 1970, so a mean does not depend on where the reading starts.
    """
    block, tags = block_samples(archive), list(dict.fromkeys(tags))
    means = np.full((len(tags), max(last - first, 0)), np.nan)
    borders = archive.borders(first * block, last * block) if last > first else []
    for low, high in pairwise(dict.fromkeys(border // block for border in borders)):
        span = low * block, high * block
        values, quality = read_arrays(archive.view(*span), tags, *span)
        samples = np.where(usable(quality), values, np.nan)
        means[:, low - first : high - first] = block_means(samples, block)
    return dict(zip(tags, means, strict=True))
