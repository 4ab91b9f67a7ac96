"""The picture of a closed loop: a column per step, with the output above and the actuator below."""

import math
from collections.abc import Mapping, Sequence

from matplotlib import rc_context
from matplotlib.figure import Figure

from ..models.responses import Response
from .fit_plot import DOUBTED, MEASURED, MODELLED, time_unit

_LINES = {
    "present": (MEASURED, "--"),
    "proposed": (MODELLED, "-"),
    "proposed, with feedforward": (DOUBTED, "-."),
}
_IF_KEPT = dict(zip(_LINES, ("present", "candidate", "present, with feedforward"), strict=True))


def draw_loop_steps(
    steps: Mapping[str, Sequence[Response | None]],
    title: str,
    output: str,
    actuator: str,
    units: Mapping[str, str],
    keep: bool = False,
) -> Figure:
    """Return the figure. Under each heading, `steps` has the responses in the order of `_LINES`.

    `keep` says that the advice is to keep the present settings.
    """
    with rc_context({"text.parse_math": False, "font.size": 9}):  # Tags may hold dollar signs.
        figure = Figure(figsize=(2 + 4.5 * len(steps), 6), layout="constrained")
        figure.suptitle(f"{title}: responses simulated on the model")
        grid = figure.subplots(2, len(steps), sharex="col", squeeze=False, height_ratios=[3, 2])
        for (heading, responses), (top, bottom) in zip(steps.items(), grid.T, strict=True):
            drawn = {name: item for name, item in zip(_LINES, responses, strict=False) if item}
            ends = (min(1.5 * (r.settling_s or math.inf), r.time_s[-1]) for r in drawn.values())
            lasts_s = max(ends)
            unit, unit_s = time_unit(lasts_s)
            top.axhline(drawn["proposed"].target, color="black", linewidth=0.5)
            for name, item in drawn.items():
                colour, style = _LINES[name]
                label = _IF_KEPT[name] if keep else name
                top.plot(item.time_s / unit_s, item.output, style, color=colour, label=label)
                bottom.plot(item.time_s / unit_s, item.actuator, style, color=colour)
            top.set_title(heading, loc="left")
            top.legend(frameon=False)
            bottom.set(xlabel=f"time from the step ({unit})", xlim=(0, lasts_s / unit_s))
            for axes, tag in ((top, output), (bottom, actuator)):
                axes.set_ylabel(f"change of {tag}" + (f" ({units[tag]})" if tag in units else ""))
    return figure
