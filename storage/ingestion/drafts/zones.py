"""The loops of one section of a forehearth: each one's output, set point, actuators and mode."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from . import evidence
from .evidence import Sign
from .guesses import KIND_MEANINGS, MEDIA, guess_unit, mode_value
from .names import SIDES, NamedTag

# In degrees: a loop holds its output nearer to the set point than this, for most of the time.
_HELD_WITHIN = 5.0
# In degrees: two readings that are nearer to each other than this are of one thermocouple.
_SAME_READING = 0.05
# The thermocouples across a zone read within this share of its output.
_ACROSS_SHARE = 0.05
# The samples on which each of many unnamed tags is tried as an actuator.
_SEARCHED_SAMPLES = 3000


@dataclass(frozen=True)
class Guess:
    """A tag for some part in the plant, with the `question` to ask if that is not sure.

    One that is not `usable` is only suggested, in a comment.
    """

    named: NamedTag
    question: str | None = None
    usable: bool = True

    @property
    def tag(self) -> str:
        """The tag's name."""
        return self.named.tag


@dataclass
class DraftActuator:
    """An actuator, with the `question` to ask of it, if any."""

    named: NamedTag
    sign: Sign | None
    question: str | None = None
    split_at: float | None = None

    @property
    def is_plain(self) -> bool:
        """Whether its name does not say what it moves, as with a controller's output."""
        return self.named.meanings.isdisjoint(MEDIA)

    @property
    def percent_range(self) -> tuple[int, int] | None:
        """Its limits, if its unit, or else its name and readings, show that it is in %."""
        data, unit = self.named.data, guess_unit(self.named.data.labels)
        positions = self.named.meanings & {"output", "valve"} and "flow" not in self.named.meanings
        if not (unit == "%" if unit else positions and max(data.high, -data.low) > 10):
            return None
        if data.high > 100 or data.low < -100 or -5 < data.low < 0:  # A range would lose readings.
            return None
        return -100 if data.low < 0 else 0, 100


@dataclass(frozen=True)
class DraftMode:
    """A loop is in manual while this tag is on this `side` of `limit`: "above" or "below"."""

    guess: Guess
    side: str = "above"
    limit: float = 0.5


@dataclass
class DraftZone:
    """A zone as guessed. `others` are inputs of unknown role."""

    output: Guess
    setpoint: Guess | None = None
    actuators: list[DraftActuator] = field(default_factory=list)
    others: list[NamedTag] = field(default_factory=list)
    thermocouples: dict[str, NamedTag] = field(default_factory=dict)
    mode: DraftMode | None = None
    side: str | None = None
    upstream: Guess | None = None
    name: str = "Z1"

    @property
    def temperatures(self) -> list[NamedTag]:
        """The tags that the draft gives it in degrees."""
        guesses = filter(None, (self.output, self.setpoint, self.upstream))
        return [*(guess.named for guess in guesses if guess.usable), *self.thermocouples.values()]

    @property
    def tags(self) -> list[NamedTag]:
        """Every tag that the draft gives it."""
        mode = [self.mode.guess.named] if self.mode and self.mode.guess.usable else []
        return [*self.temperatures, *(item.named for item in self.actuators), *self.others, *mode]


def has_loop(tags: Iterable[NamedTag]) -> bool:
    """Return whether the names of these tags show both a temperature and an actuator."""
    return {"temperature", "actuator"} <= {tag.kind for tag in tags}


def section_loops(tags: Sequence[NamedTag]) -> list[DraftZone]:
    """Return the loops among the tags of one section: one, or one for each side, from the left."""
    temperatures = [tag for tag in tags if tag.kind == "temperature"]
    temperatures = [tag for tag in temperatures if tag.measures("temperature")] or temperatures
    setpoints = [tag for tag in tags if tag.measures("setpoint")]
    actuators = [tag for tag in tags if tag.kind == "actuator"]
    modes = [tag for tag in tags if tag.kind == "mode"]
    loops = []
    for side in _sides_with_loops(temperatures, setpoints, actuators) or [None]:
        output, setpoint = _held(_on_side(temperatures, side), _on_side(setpoints, side))
        moved = [tag for tag in actuators if not side or tag.side in (side, None)]
        # A mode of the gas flow's own controller is the last choice.
        own = sorted(_on_side(modes, side), key=lambda tag: (bool(tag.meanings & MEDIA), tag.extra))
        loops.append(
            DraftZone(
                output,
                setpoint,
                _actuators(moved, output, setpoint),
                thermocouples=_across(temperatures, output.named),
                mode=_mode(own[0]) if own else None,
                side=side,
            )
        )
    return loops


def completed(tags: Sequence[NamedTag], spare: Sequence[NamedTag]) -> list[NamedTag]:
    """Return the `spare` tags that the readings show to make a loop with a section's set point."""
    setpoint = next((tag for tag in tags if tag.measures("setpoint")), None)
    if not setpoint:
        return []
    own = [tag for tag in tags if tag.kind == "temperature"]
    outputs = own or [tag for tag in spare if tag.measures("temperature")]
    distances = {tag: _distance(tag, setpoint) for tag in outputs}
    output = min(distances, key=distances.__getitem__, default=None)
    if not output or distances[output] > _HELD_WITHIN:
        return []
    if any(tag.kind == "actuator" for tag in tags):
        return [output]
    signals = output.data.samples, setpoint.data.samples
    for candidates in (tags, spare):
        explained = {
            tag: action[1]
            for tag in candidates
            if tag.kind in (None, "actuator")
            and (action := evidence.control_action(tag.data.samples, *signals, _SEARCHED_SAMPLES))
        }
        if explained:
            return [output, max(explained, key=explained.__getitem__)]
    return []


def _sides_with_loops(
    temperatures: Sequence[NamedTag], setpoints: Sequence[NamedTag], actuators: Sequence[NamedTag]
) -> list[str]:
    """Return the sides that have an actuator and a temperature, unless one loop moves them all."""
    sides = [x for x in SIDES if all(x in (t.side for t in y) for y in (temperatures, actuators))]
    if len(sides) < 2:
        return []
    if len(setpoints) == 1:
        apart = {tag: _distance(tag, setpoints[0]) for tag in temperatures}
        nearest = [min(apart[tag] for tag in temperatures if tag.side == side) for side in sides]
        if 2 * min(apart.values()) + _SAME_READING < min(nearest):
            return []
    return sides


def _on_side(tags: Sequence[NamedTag], side: str | None) -> list[NamedTag]:
    """Return the tags of one side, or else those of the whole section."""
    own = [tag for tag in tags if not side or tag.side == side]
    return own or [tag for tag in tags if not tag.side]


def _distance(first: NamedTag, second: NamedTag) -> float:
    """Return how far apart two tags usually read: infinitely, if the readings cannot tell."""
    distance = evidence.usual_distance(first.data.samples, second.data.samples)
    return np.inf if distance is None else distance


def _held(
    temperatures: Sequence[NamedTag], setpoints: Sequence[NamedTag]
) -> tuple[Guess, Guess | None]:
    """Return a loop's output and set point: the pair that keeps closest, or else by the names."""

    def unlikeliness(tag: NamedTag) -> tuple[object, ...]:
        return tag.side in ("left", "right"), bool(tag.height), len(tag.extra), bool(tag.side)

    by_name = sorted(temperatures, key=unlikeliness)
    pairs = {(t, s): _distance(t, s) for t in by_name for s in sorted(setpoints, key=unlikeliness)}
    least = min(pairs.values(), default=np.inf)
    if least == np.inf:
        output, setpoint = by_name[0], min(setpoints, key=unlikeliness, default=None)
        alternatives = by_name[1:]
    else:
        close = [pair for pair, apart in pairs.items() if apart <= 2 * least + _SAME_READING]
        output, setpoint = close[0]
        alternatives = [tag for tag, _ in close if _distance(tag, output) > _SAME_READING]
        if pairs[close[0]] == least and output is by_name[0]:  # The names and the readings agree.
            alternatives = []
    question = None
    if alternatives:
        question = f"does the loop hold this temperature, or {alternatives[0].tag}?"
    elif output.meanings.isdisjoint(KIND_MEANINGS) and least > _HELD_WITHIN:
        question = "is this the temperature that the loop holds?"
    if not setpoint:
        return Guess(output, question), None
    far = abs(setpoint.level - output.level) > evidence.FAR_SHARE * abs(output.level)
    doubt = None
    if far or _HELD_WITHIN < least < np.inf:
        doubt = "is it this loop's set point? The output does not keep to it."
    elif "setpoint" not in setpoint.meanings:
        doubt = "is it this loop's set point? Its name does not say, but the output keeps to it."
    return Guess(output, question), Guess(setpoint, doubt, usable=not far)


def _across(temperatures: Sequence[NamedTag], output: NamedTag) -> dict[str, NamedTag]:
    """Return a zone's thermocouples by side. Of several on a side, the output's like counts."""
    near = _ACROSS_SHARE * abs(output.level)
    alike = sorted(
        (tag for tag in temperatures if abs(tag.level - output.level) <= near),
        key=lambda tag: (tag is not output, bool(tag.height), abs(tag.level - output.level)),
    )
    alike = [tag for tag in alike if tag.height in (None, output.height)]
    found = {side: next((tag for tag in alike if tag.side == side), None) for side in SIDES}
    if not output.side and found["left"] and found["right"]:
        found["centre"] = found["centre"] or output
    across = {side: tag for side, tag in found.items() if tag}
    return across if len(across) > 1 else {}


def _actuators(
    tags: Sequence[NamedTag], output: Guess, setpoint: Guess | None
) -> list[DraftActuator]:
    """Return one tag for each thing that heats or cools a zone, the controller's own first.

    A valve's position, its gas flow and its combustion air move as one, so that no model could
    tell their effects apart.
    """

    def unlikeliness(item: DraftActuator) -> tuple[bool, ...]:
        words = item.named.meanings
        measured = bool(words & {"flow", "measured", "instrument"})
        return "output" not in words, not item.is_plain, item.sign != "+", measured, "air" in words

    found = sorted((_signed(tag, output, setpoint) for tag in tags), key=unlikeliness)
    first, *others = [item for item in found if item.named.data.low < item.named.data.high] or found
    kept = [first]
    for item in others:
        samples = item.named.data.samples
        opposite = item.sign and all(x.sign != item.sign for x in kept)
        led = [evidence.follows(samples, x.named.data.samples) for x in kept]
        if opposite and first.is_plain and led[0]:
            edge = evidence.shut_above(samples, first.named.data.samples)
            if edge is not None and (limits := first.percent_range):
                first.split_at = float(np.clip(5 * round(edge / 5), limits[0] + 5, limits[1] - 5))
                first.question = f"does it open {item.named.tag} below this level, and not above?"
        elif opposite:
            kept.append(item)
        elif all(follows is False for follows in led):
            item.question = item.question or f"does it act apart from {first.named.tag}?"
            kept.append(item)
    return kept


def _signed(tag: NamedTag, output: Guess, setpoint: Guess | None) -> DraftActuator:
    """Return an actuator with the sign that the controller's action shows, or else its name."""
    named: Sign | None = "+" if "heating" in tag.meanings else None
    if "cooling" in tag.meanings:
        named = None if named else "-"
    action = reaction = None
    if setpoint and setpoint.usable:
        moves, wanted = tag.data.samples, setpoint.named.data.samples
        action = evidence.control_action(moves, output.named.data.samples, wanted)
        reaction = evidence.setpoint_reaction(moves, wanted)
    if action and tag.meanings.isdisjoint(KIND_MEANINGS):
        return DraftActuator(tag, action[0], "is it this loop's output? It moves as one does.")
    if action and named and action[0] != named:
        return DraftActuator(tag, action[0], "is the sign right? Its name suggests the other.")
    if sign := (action[0] if action else named):
        return DraftActuator(tag, sign)
    # A pull that changes with the set point can mislead, so only the usual sign is taken as sure.
    if reaction == "-":
        return DraftActuator(tag, "-", 'does more of it cool the glass? If it heats, write "+".')
    if reaction:
        return DraftActuator(tag, "+")
    if tag.meanings.isdisjoint(MEDIA):
        return DraftActuator(tag, "+", 'does more of it heat the glass? If it cools, write "-".')
    return DraftActuator(tag, None, 'add sign = "+" if more of it heats, or "-" if it cools.')


def _mode(tag: NamedTag) -> DraftMode:
    """Return when a mode means manual: by its words or its name, or else when it is unusual."""
    data = tag.data
    if not data.count:
        return DraftMode(Guess(tag))
    values, counts = np.unique(data.samples.series[1], return_counts=True)
    usual = float(values[counts.argmax()]) if len(values) else data.low
    by_name = mode_value(tag.tag)
    if by_name is not None and usual == 1 - by_name and 0 <= data.low <= data.high <= 1:
        return DraftMode(Guess(tag), "above" if by_name else "below")
    side = "below" if usual == data.high and (usual > 0 or usual > data.low) else "above"
    question = f"which values mean manual? It is mostly {usual:g}, which is taken as automatic."
    # Only a mode with two values can be cut in two without knowing them.
    usable = len(values) < 3 and by_name is None
    return DraftMode(Guess(tag, question, usable), side, usual + (0.5 if side == "above" else -0.5))
