"""What the name and unit of a tag suggest that it is."""

import re
from collections.abc import Iterable, Mapping
from itertools import takewhile

from ...archive.rules import is_temperature_unit

# Where a name has words of several kinds, the first kind wins.
_KIND_WORDS = {
    "mode": {"mode", "manual", "man", "auto", "automatic"},
    "setpoint": {"sp", "sv", "setpoint", "set", "soll", "sollwert", "consigne"},
    "pull": {"pull", "pullrate", "tonnage", "throughput", "tpd", "durchsatz"},
    "actuator": {
        *("gas", "fuel", "valve", "op", "out", "mv", "cv", "co", "q", "power", "heater", "heat"),
        *("cool", "cooling", "air", "mix", "mixture", "pressure", "damper", "burner"),
    },
    "utility": {"oil", "oxygen", "water", "steam"},
    "flow": {"flow", "flowrate"},
    "temperature": {
        *("t", "temp", "temperature", "temperatur", "temperatura", "tc", "te", "ti", "tt", "tic"),
        *("pv", "glass"),
    },
}
_PARTS_OF_A_ZONE = ("mode", "setpoint", "actuator", "temperature")
_INLET_WORDS = {"we", "working", "inlet", "in", "entry", "entrance", "distributor", "refiner"}
_UNIT = re.compile(r"(?i)[°º] ?[CF]|deg ?[CF]|℃|K|%|[hkM]?Pa|m?bar|psi|[kM]?W|\w{1,3}/\w{1,3}")
_PULL_UNIT = re.compile(r"(?i)(?:m?t|tons?|tonnes?) ?/ ?(?:d|day|24 ?h|h|hr)|tp[dh]")
_FLOW_UNIT = re.compile(r"(?i)(?:kg|lb|l|m3|m³) ?/ ?(?:s|min|h|hr|d|day)")


def words_of(name: str) -> list[str]:
    """Return the words and numbers in a name: `Zone2Temp` has Zone, 2 and Temp."""
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def lower_words(name: str) -> set[str]:
    """Return a name's words in lower case."""
    return {word.lower() for word in words_of(name)}


def place_of(name: str) -> list[str]:
    """Return the words of a name that say where its signal is, and not what it is."""
    known = {word for kind in _PARTS_OF_A_ZONE for word in _KIND_WORDS[kind]}
    return [word for word in words_of(name) if word.lower() not in known]


def is_unit(label: str) -> bool:
    """Return whether a cell above a column is a unit and nothing else."""
    return bool(_UNIT.fullmatch(label))


def guess_unit(labels: list[str]) -> str | None:
    """Return the unit in what stands above a column, if any."""
    for label in labels:
        bracketed = re.search(r"\[([^\[\]]{1,12})\]$|\(([^()]{1,12})\)$", label)
        if bracketed and (bracketed[1] or is_unit(bracketed[2])):
            return bracketed[1] or bracketed[2]
        if len(labels) > 1 and is_unit(label):
            return label
    return None


def guess_kind(name: str, unit: str | None) -> str | None:
    """Return "mode", "setpoint", "pull", "actuator", "utility", "flow", "temperature" or None."""
    words = lower_words(name)
    kinds = {kind for kind, known in _KIND_WORDS.items() if words & known}
    # GAS_TEMP is a temperature, whereas TIC101.OP drives a valve.
    if is_temperature_unit(unit) or "temp" in words:
        kinds = kinds & {"mode", "setpoint"} | {"temperature"}
    elif _PULL_UNIT.fullmatch(unit or ""):
        kinds.add("pull")
    elif _FLOW_UNIT.fullmatch(unit or ""):
        kinds.add("flow")
    return next((kind for kind in _KIND_WORDS if kind in kinds), None)


def guess_throughput(kinds: Mapping[str, str | None], output: str) -> str | None:
    """Return the tag most like the throughput of an output's zone: a pull, or else a flow."""
    pulls, flows = ([tag for tag in kinds if kinds[tag] == kind] for kind in ("pull", "flow"))
    return _nearest(pulls, output) or _nearest(flows, output)


def guess_inlet(kinds: Mapping[str, str | None], output: str) -> str | None:
    """Return the tag most like the temperature of the glass that enters an output's forehearth."""
    temperatures = (tag for tag in kinds if kinds[tag] == "temperature")
    return _nearest((tag for tag in temperatures if lower_words(tag) & _INLET_WORDS), output)


def _nearest(tags: Iterable[str], output: str) -> str | None:
    """Return the other tag whose name begins most like the output's, as those of one line do."""

    def shared(tag: str) -> int:
        alike = (a == b for a, b in zip(words_of(tag), words_of(output), strict=False))
        return sum(takewhile(bool, alike))

    return max((tag for tag in tags if tag != output), key=shared, default=None)
