"""The plant file of a scenario."""

import json

from ...tasks.models.controller import ControllerUnits, Pid
from .physics import SETPOINT_RAMP_PER_MIN, SPLIT_AT
from .scenario import TIMEZONE, Forehearth, HeatedSection, PlantScenario

NAME = "simulated-two-lines"
SAMPLE_TIME_S = 10
JOBS_FILE = "jobs.csv"
_PLC = ControllerUnits("series", ("band", "repeats_per_min", "td_min"), (1000, 1400), (0, 100))
_TEMPERATURE = '{ unit = "degC", range = [900, 1400] }'


def plant_file_text(scenario: PlantScenario) -> str:
    """Return the plant file, with the settings that are in force after the last retune."""
    settings = {item.zone: item.controller for item in scenario.retunes}
    rows = [
        "# Two simulated forehearths. No real plant was measured.",
        f'name = "{NAME}"',
        "simulated = true",
        f'timezone = "{TIMEZONE}"',
        f"sample_time_s = {SAMPLE_TIME_S}",
        f'jobs = "{JOBS_FILE}"',
    ]
    for line in scenario.lines:
        rows += [
            f"\n[lines.{line.name}]",
            f"zones = {json.dumps([zone for x in line.sections for zone in x.zones])}",
            f'spout = "{line.name}_SPOUT_TE.PV"',
            *("grid = [", *(f"  {json.dumps(row)}," for row in line.grid), "]"),
        ]
        upstream = f"{line.name}_ENTRY_TE.PV"
        for section in line.sections:
            rows += _zones(line, section, upstream, settings)
            upstream = section.thermocouples[1]
    rows += ["\n[tags]", *(row for line in scenario.lines for row in _tags(line))]
    for item in scenario.replacements:
        rows += ["\n[[events]]", f"time = {item.time.isoformat()}"]
        rows += ['kind = "thermocouple replaced"', f'tag = "{item.tag}"']
    return "\n".join([*rows, ""])


def _zones(
    line: Forehearth, section: HeatedSection, upstream: str, settings: dict[str, Pid]
) -> list[str]:
    left, centre, right = section.thermocouples
    outputs = (left, right) if section.sides else (centre,)
    split = f", split_at = {SPLIT_AT:g}" if section.split_range else ""
    rows = []
    for zone, output, actuator in zip(section.zones, outputs, section.actuators, strict=True):
        rows += [
            f"\n[zones.{zone}]",
            f'output = "{output}"',
            f'thermocouples = {{ left = "{left}", centre = "{centre}", right = "{right}" }}',
            f'setpoint = "{section.name}_TIC.SP"',
            f"setpoint_ramp_per_min = {SETPOINT_RAMP_PER_MIN:g}",
            f'throughput = "{_pull_tag(line)}"',
            f'manual_when = {{ tag = "{section.name}_TIC.MODE", above = 0.5 }}',
            f"controller = {{ {_controller(settings.get(zone, section.controller))} }}",
            "inputs = [",
            f'  {{ tag = "{actuator}", role = "actuator", sign = "+"{split} }},',
            f'  {{ tag = "{upstream}", role = "upstream", sign = "+" }},',
            "]",
        ]
    return rows


def _controller(pid: Pid) -> str:
    """Return settings as a PLC shows them: a proportional band, and repeats per minute."""
    table = _PLC.table(pid)
    del table["actuator_span"]  # The actuator's range gives it.
    rounded = {key: round(x, 6) if isinstance(x, float) else x for key, x in table.items() if x}
    return ", ".join(f"{key} = {json.dumps(x)}" for key, x in rounded.items())


def _pull_tag(line: Forehearth) -> str:
    return f"{line.name}_PULL.PV" if line.has_pull_tag else f"{line.name}_PULL"


def _tags(line: Forehearth) -> list[str]:
    tags = {_pull_tag(line): '{ unit = "t/day" }'}
    if not line.has_pull_tag:
        weight, cuts = f"{line.name}_GOB_WEIGHT.PV", f"{line.name}_CUTS_MIN.PV"
        tags = {weight: '{ unit = "g" }', cuts: '{ unit = "1/min" }'}
        formula = f"{{{weight}}} * {{{cuts}}} * 1440 / 1e6"
        tags[_pull_tag(line)] = f'{{ unit = "t/day", formula = "{formula}" }}'
    tags |= dict.fromkeys(line.thermocouples, _TEMPERATURE)
    for section in line.sections:
        tags[f"{section.name}_TIC.SP"] = '{ unit = "degC" }'
        tags |= dict.fromkeys(section.actuators, '{ unit = "%", range = [0, 100] }')
        tags[f"{section.name}_TIC.MODE"] = "{ states = { AUTO = 0, MAN = 1 } }"
    return [f'"{tag}" = {table}' for tag, table in tags.items()]
