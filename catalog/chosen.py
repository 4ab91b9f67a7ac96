"""The settings that were chosen for a model, as a configuration file that states them."""

import math
from typing import Any

from ..tasks.errors import InputError
from ..tasks.estimators.self_tuning.tracker import FEWEST_WINDOWS
from ..tasks.models.model import Model
from ..tasks.windows.triggers import ThresholdTrigger
from .configuration import Configuration
from .documents import toml_value
from .variants import overlay


def chosen_text(configuration: Configuration, model: Model, sample_time_s: float) -> str:
    """Return the configuration that gave `model` as TOML, with each chosen value written in."""
    chosen, settings = model.settings, configuration.settings
    if chosen is None:
        raise InputError(
            f"Configuration {configuration.name!r} chooses no settings from the data, as `byrski` "
            "does. Leave out --zone to print a preset as it is."
        )
    window_s = settings.windows.samples(sample_time_s) * sample_time_s
    stated: dict[str, dict[str, Any]] = {
        "estimator": {
            "span_windows": max(math.ceil(chosen.identification_s / window_s), FEWEST_WINDOWS),
            "kernel": {"support_s": chosen.support_s, "rise": chosen.rise, "fall": chosen.fall},
            "order": chosen.order,
            "delays_s": [round(path.delay_s, 1) for path in model.paths],
            "rest_threshold": float(f"{chosen.rest_threshold:.3g}"),
        }
    }
    if vars(settings.observer).get("observation_s") == "auto":
        stated["observer"] = {"observation_s": chosen.observation_s}
    if isinstance(settings.trigger, ThresholdTrigger):
        stated["trigger"] = {"threshold": float(f"{settings.trigger.threshold_for(model):.3g}")}
    notes = {
        "span_windows": f"T_ID, which was {chosen.identification_s:g} s",
        "kernel": "h, N, M",
        "order": "n",
        "delays_s": ", ".join(map(toml_value, model.input_names)),
        "rest_threshold": "tr1",
        "observation_s": "T_OB",
        "threshold": "tr",
    }
    lines = []
    for name, table in overlay(configuration.to_dict(), stated).items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]"]
            for key, value in table.items():
                note = f"  # chosen: {notes[key]}" if key in stated.get(name, ()) else ""
                lines += [] if value is None else [f"{key} = {_inline(value)}{note}"]
    return "\n".join(lines[1:])


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(item)}' for key, item in value.items())} }}"
    return toml_value(value)
