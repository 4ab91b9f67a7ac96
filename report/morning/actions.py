"""The one thing to do about a zone this morning, in words and with its numbers."""

from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum

from ...tasks.models.model import Model
from ...tasks.tuning.refusal import refuse
from ..clock import PlantClock, duration
from ..line.recommending import Recommendation
from .faults.loop import LoopFault, LoopTrouble

# The least move of a set point to ask for: so many settling bands, for this share of a day.
# On the simulated plants, that is the size of an operator's trim, and three response times or more.
_MOVE_BANDS, _HOLD_SHARE = 2, 1 / 48


class Action(StrEnum):
    """The kind of a zone's advice."""

    NOTHING = "nothing"
    RETUNE = "retune"
    VALVE = "look at the valve"
    LOOP = "look at the loop"
    MOVE = "move the set point"
    CHECK = "check"


def loop_fault_words(fault: LoopFault, clock: PlantClock, unit: str) -> tuple[str, Action, str]:
    """Return the sentence on a loop's fault, and what to do about it."""
    length, size = clock.length(fault.samples), f"{fault.size:.2g} {unit}".strip()
    match fault.trouble:
        case LoopTrouble.MANUAL:
            advice = "Find out why, and put it back in automatic."
            return f"The loop has been in manual for the last {length}.", Action.LOOP, advice
        case LoopTrouble.NOT_ANSWERING:
            found = f"{fault.tag} has not moved for the last {length}, with the zone {size} off."
            return found, Action.LOOP, "The loop seems to be in manual. Put it back in automatic."
        case LoopTrouble.AT_LIMIT:
            found = f"{fault.tag} was at a limit for {length} in a day, with the zone {size} off."
            advice = "Check the valve and its supply, or choose a set point that it can hold."
            return found, Action.VALVE, advice
        case LoopTrouble.SWINGING:
            found = f"The loop oscillates by ±{size}, with a period of {length}."
            if fault.tag:
                return found, Action.LOOP, f"The swing arrives with {fault.tag}. Look there first."
            advice = (
                "Put it in manual for two periods. If the swing stops, retune or mend the valve."
            )
            return found, Action.LOOP, advice


def setpoint_move(
    model: Model | None, tag: str | None, band: float, day_s: float, unit: str
) -> str:
    """Return the moves that would let the path from `tag` be learnt."""
    paths = model.paths_from(tag) if model and tag else ()
    move = refuse(model, tag, paths[0].reasons if paths else ()).move
    size = max(move.size or 0.0, _MOVE_BANDS * band)
    hold_s = max(move.hold_s or 0.0, _HOLD_SHARE * day_s)
    if paths and paths[0].hold != "zoh":
        amount = f"{size:g} {unit}".strip()
        return (
            f"It takes a move of {tag} that shifts this zone by about {amount}, held for "
            f"{duration(hold_s)}. If that is another zone's signal, move that zone's set point."
        )
    return replace(move, size=size, hold_s=hold_s, cautions=()).describe(unit)


def upkeep(
    model: Model | None, judged: Recommendation | str | None, units: Mapping[str, str]
) -> tuple[Action, str]:
    """Return what would improve a loop that works: a tighter valve, other settings, or nothing."""
    for path in model.paths if model else ():
        if path.backlash and not path.reasons:
            play = f"{path.backlash:.2g} {units.get(path.input, '')}".strip()
            found = f"{path.input} has a backlash of about {play}, in which small moves are lost."
            return Action.VALVE, f"{found} Check the valve and its linkage."
    if isinstance(judged, str):
        return Action.CHECK, judged
    if judged and not judged.keep:
        return Action.RETUNE, f"Set {judged.pid.describe()}, td_s = 0. {judged.finding}"
    return Action.NOTHING, ""
