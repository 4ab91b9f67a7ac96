"""The plant description: what plant.toml says about zones and tags."""

import re
from collections.abc import Collection
from datetime import datetime
from itertools import combinations
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, field_validator, model_validator

from ..tasks.errors import InputError, suggest
from ..tasks.models.controller import ControllerUnits
from .description.controller import Controller
from .description.events import PlantEvent
from .description.formula import Formula, in_order, parse_formula
from .description.layout import LineTable, Thermocouples
from .documents import parse_toml, read_text, validate
from .historian import Historian
from .sections import MONTH_S, Day, Name, Section, check_timezone, storable


def _from_one(column: str | int | list[str]) -> str | int | list[str]:
    if isinstance(column, int) and column < 1:
        raise ValueError("columns count from 1.")
    if column == []:
        raise ValueError("give at least one name.")
    return column


Column = Annotated[Name | int, AfterValidator(_from_one)]


class ZoneInput(Section):
    """A signal that drives a zone, and what is known about its effect beforehand."""

    tag: Name
    role: Literal["actuator", "upstream", "disturbance"] | None = None
    sign: Literal["+", "-"] | None = None
    delay_s: float | None = Field(default=None, ge=0)
    max_delay_s: float | None = Field(default=None, ge=0)
    split_at: float | None = None

    @model_validator(mode="after")
    def _delay_within_bound(self) -> Self:
        if self.max_delay_s is not None and (self.delay_s or 0) > self.max_delay_s:
            raise ValueError("delay_s is above max_delay_s. Give only one of them.")
        return self

    @model_validator(mode="after")
    def _splits_only_an_actuator(self) -> Self:
        if self.split_at is not None and self.role in ("upstream", "disturbance"):
            raise ValueError("only an actuator can have split_at. Remove it, or correct the role.")
        return self


class ActiveWhen(Section):
    """A condition on a tag: when a zone is producing, or when its loop is in manual."""

    tag: Name
    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give a limit: above, below or both.")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("no value is both above and below these limits. Swap them.")
        return self


class Zone(Section):
    """One controlled temperature and the signals that drive it."""

    output: Name
    inputs: list[ZoneInput] = Field(min_length=1)
    setpoint: Name | None = None
    active_when: ActiveWhen | None = None
    controller: Controller | None = None
    throughput: Name | None = None
    manual_when: ActiveWhen | None = None
    thermocouples: Thermocouples = Thermocouples()
    setpoint_ramp_per_min: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _distinct_signals(self) -> Self:
        tags = [self.output, *(item.tag for item in self.inputs)]
        for tag in tags:
            if tags.count(tag) > 1:
                raise ValueError(f"{tag!r} is used twice among output and inputs. Remove one.")
        return self

    @model_validator(mode="after")
    def _throughput_and_mode_are_other_signals(self) -> Self:
        mode = self.manual_when.tag if self.manual_when else None
        if mode == self.output:
            raise ValueError(
                f"manual_when reads the output, {mode!r}. Name the tag of the controller's mode."
            )
        taken = {item.tag: "an upstream input" for item in self.inputs if item.role == "upstream"}
        taken |= {mode: "the mode", self.setpoint: "the set point", self.output: "the output"}
        if self.throughput and self.throughput in taken:
            raise ValueError(
                f"the throughput {self.throughput!r} is also {taken[self.throughput]}. Name the "
                "tag of the pull or flow, or leave throughput out."
            )
        return self

    @property
    def passive(self) -> bool:
        """Whether it has no actuator, as a spout has none: all of its inputs are measurements."""
        return all(item.role in ("upstream", "disturbance") for item in self.inputs)

    @property
    def used_tags(self) -> list[str]:
        """Every tag that this zone reads, each once."""
        tags = [self.output, *(item.tag for item in self.inputs), self.throughput, self.setpoint]
        tags += [when.tag for when in (self.active_when, self.manual_when) if when]
        return [tag for tag in dict.fromkeys(tags) if tag is not None]


class Tag(Section):
    """What is known about one signal: a recorded one, or one that a `formula` calculates."""

    unit: str | None = None
    range: tuple[float, float] | None = None
    column: Annotated[Name | int | list[Name], AfterValidator(_from_one)] | None = None
    states: dict[Name, float] = Field(default={})
    interpolation: Literal["hold", "linear"] = "hold"
    max_hold_s: float | None = Field(default=None, ge=0, le=MONTH_S)
    sensor: bool | None = None
    frozen_after_s: float | None = Field(default=None, gt=0, le=MONTH_S)
    formula: str | None = None

    @model_validator(mode="after")
    def _calculated_or_read(self) -> Self:
        if self.formula is None:
            return self
        parse_formula(self.formula)
        given = self.model_dump(exclude_defaults=True, exclude={"unit", "range", "formula"})
        if self.sensor is False:
            del given["sensor"]
        if given:
            raise ValueError(
                f"a tag with a formula has no readings of its own, so {next(iter(given))} does not "
                "apply. Remove it, or give it to the tags in braces."
            )
        return self

    @field_validator("range")
    @classmethod
    def _rising(cls, limits: tuple[float, float] | None) -> tuple[float, float] | None:
        if limits and limits[0] >= limits[1]:
            raise ValueError("write the lower limit first, then a higher one.")
        return limits


TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"]
EpochName = Literal[
    "unix", "excel", "excel1904", "matlab", "julian", "mjd", "labview", "ntp", "windows", "dotnet",
    "wincc", "2000",
]  # fmt: skip
ELAPSED = "elapsed"
"""The `time_format` of durations such as 26:10:00, which no strptime format can read."""


class Source(Section):
    """What an export leaves ambiguous."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: Name | None = None
    time_unit: TimeUnit | float | None = None
    epoch: EpochName | datetime | None = None
    start: Annotated[datetime, AfterValidator(storable)] | None = None
    encoding: Name | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Name | None = None
    time_column: Column | Annotated[list[Column], Field(min_length=1)] | None = None
    tag_column: Column | None = None
    value_column: Column | None = None
    quality_column: Column | None = None
    good_quality: list[Name | int] | None = Field(default=None, min_length=1)
    ignore_quality: bool = False
    missing_values: list[float] = Field(default=[])
    empty_words: list[Name] | None = None
    skip_bad_rows: bool = False
    not_before: Day | None = None
    not_after: Day | None = None
    max_hold_s: float | None = Field(default=None, ge=0, le=MONTH_S)
    max_gap_days: int = Field(default=400, ge=1)

    @field_validator("time_format")
    @classmethod
    def _usable_format(cls, form: str | None) -> str | None:
        if form is None or form == ELAPSED:
            return form
        codes = [code for code in re.findall("%(.?)", form) if code != "%"]
        given = set(codes)
        if not given <= set("YymbBdjHIMSfpzaA") or len(given) < len(codes) or not codes:
            raise ValueError(
                'write it like "%d.%m.%Y %H:%M:%S", with each of these at most once: '
                "%Y %y %m %b %B %d %j %H %I %p %M %S %f %z %a %A."
            )
        if ("I" in given) != ("p" in given):
            raise ValueError("%I and %p go together. For a 24-hour clock use %H alone.")
        day = "j" in given or ("d" in given and given & set("mbB"))
        if not day and given & set("YymbBd"):
            raise ValueError("a date needs both month and day. %m is the month, %M the minute.")
        return form

    @field_validator("time_unit", mode="before")
    @classmethod
    def _known_unit(cls, unit: object) -> object:
        if unit in (None, *get_args(TimeUnit)) or (
            isinstance(unit, int | float) and 1e-9 <= unit <= 1e6
        ):
            return unit
        names = ", ".join(map(repr, get_args(TimeUnit)))
        raise ValueError(f"give one of {names}, or the unit in seconds, such as 0.1.")

    @field_validator("epoch", mode="before")
    @classmethod
    def _known_epoch(cls, epoch: object) -> object:
        if epoch is None or str(epoch) in get_args(EpochName):
            return epoch and str(epoch)
        try:
            return datetime.fromisoformat(str(epoch))
        except ValueError:
            names = ", ".join(map(repr, get_args(EpochName)))
            raise ValueError(f"give a time like 2000-01-01T00:00:00Z, or one of {names}.") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is no text encoding. Try 'cp1250' or 'utf-16'.") from None
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, mark: str | None) -> str | None:
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise ValueError('give one character, such as ";", "\\t", or " " for any white space.')
        return mark


class Plant(Section):
    """A plant: its lines, zones and tags, and the time grid that its history is put on.

    `zones` go line by line, in the order of the glass. They include a section with no actuator for
    each line's spout, unless one was declared.
    """

    name: Name
    timezone: str = "UTC"
    sample_time_s: float = Field(ge=0.001, le=86400)
    chunk_days: int | None = Field(default=None, ge=1, le=366)
    simulated: bool = False
    stale_after_s: float | None = Field(default=None, gt=0)
    settling_band: float = Field(default=1.0, gt=0)
    zones: dict[Name, Zone] = Field(min_length=1)
    tags: dict[Name, Tag] = Field(default={})
    source: Source = Source()
    historian: Historian | None = None
    lines: dict[Name, LineTable] = Field(default={})
    events: list[PlantEvent] = Field(default=[])
    jobs: Name | None = None
    config: Name | None = None

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, name: str) -> str:
        return check_timezone(name)

    @field_validator("tags")
    @classmethod
    def _no_circle(cls, tags: dict[str, Tag]) -> dict[str, Tag]:
        in_order({name: tag.formula for name, tag in tags.items() if tag.formula})
        return tags

    @model_validator(mode="after")
    def _splits_within_ranges(self) -> Self:
        for item in (item for zone in self.zones.values() for item in zone.inputs):
            low, high = self.tags.get(item.tag, Tag()).range or (0.0, 0.0)
            if item.split_at is not None and not low < item.split_at < high:
                raise ValueError(
                    f"{item.tag!r} has split_at = {item.split_at:g}, so it needs a range that "
                    "reaches to both sides of that. Give it under [tags], as in range = [0, 100]."
                )
        return self

    @model_validator(mode="after")
    def _lines_are_whole(self) -> Self:
        owners: dict[str, str] = {}
        for name, line in self.lines.items():
            for zone in line.zones:
                _refuse_unknown(f"lines.{name}", "zone", zone, self.zones)
            if line.spout and not self.spout_zone(name):
                self._add_spout(name, line.spout)
            zones = dict.fromkeys([*line.zones, *filter(None, [self.spout_zone(name)])])
            for zone in zones:
                if owners.setdefault(zone, name) != name:
                    raise ValueError(
                        f"zone {zone!r} is in the lines {owners[zone]} and {name}. Keep it in one."
                    )
            for earlier, later in combinations(zones, 2):
                fed = (x.tag for x in self.zones[earlier].inputs if x.role == "upstream")
                if self.zones[later].output in fed:
                    raise ValueError(
                        f"lines.{name}: {earlier} is listed before {later}, whose temperature is "
                        "its upstream input. List the zones in the order of the glass."
                    )
            if len({self.zones[zone].throughput for zone in zones}) > 1:
                raise ValueError(
                    f"lines.{name}: the same glass flows through all its zones. Give each of them "
                    "the same throughput, or none of them any."
                )
        for zone in [*owners, *(zone for zone in self.zones if zone not in owners)]:
            self.zones[zone] = self.zones.pop(zone)
        return self

    @model_validator(mode="after")
    def _events_are_of_this_plant(self) -> Self:
        for number, event in enumerate(self.events, 1):
            event.time_s(self.timezone)
            known = {"zone": self.zones, "line": self.lines, "tag": self.recorded_tags}
            for what, names in known.items():
                if name := getattr(event, what):
                    _refuse_unknown(f"events[{number}]", what, name, names)
        return self

    @model_validator(mode="after")
    def _controllers_in_ideal_form(self) -> Self:
        for name, zone in self.zones.items():
            try:
                stated = zone.controller and zone.controller.converted(self.controller_units(name))
            except ValueError as error:
                raise ValueError(f"zones.{name}.controller: {error}") from None
            self.zones[name] = zone.model_copy(update={"controller": stated}) if stated else zone
        return self

    def controller_units(self, zone: str, actuator: str | None = None) -> ControllerUnits:
        """Return the form and units of a zone's `controller`. The tags give spans that it lacks.

        `actuator` is the input to take where the zone has several that a controller may move.
        """
        described, outputs = self.zones[zone], {other.output for other in self.zones.values()}
        moved = [item.tag for item in described.inputs if item.role == "actuator"]
        moved = moved or [x.tag for x in described.inputs if not (x.role or x.tag in outputs)]
        valve = self.tags.get(moved[0] if len(moved) == 1 else actuator or "", Tag())
        # The valid range of a signal in % may be narrower or wider than its scale.
        travel = (0.0, 100.0) if valve.unit == "%" else valve.range
        span, stated = self.tags.get(described.output, Tag()).range, described.controller
        if stated:
            return stated.units(span, travel)
        return ControllerUnits(span=span, actuator_span=travel)

    def spout_zone(self, line: str) -> str | None:
        """Return the section that a declared line's `spout` names, by its output or its name."""
        spout = self.lines[line].spout
        by_output = (name for name, zone in self.zones.items() if zone.output == spout)
        return next(by_output, spout if spout in self.zones else None)

    def _add_spout(self, line: str, tag: str) -> None:
        """Add a section that takes the glass from a line's last zone, or last pair of zones."""
        name, zones = f"{line}_SPOUT", [self.zones[zone] for zone in self.lines[line].zones]
        if name in self.zones:
            raise ValueError(
                f"lines.{line}: its spout would be called {name!r}, as a zone is. Rename that "
                f"zone, or give it output = {tag!r}."
            )
        last, upstream = zones[-1], zones[-1].output
        if len(pair := [x for x in zones if x.setpoint and x.setpoint == last.setpoint]) > 1:
            upstream = next(filter(None, (x.thermocouples.centre for x in pair)), upstream)
        if tag == upstream:
            raise ValueError(f"lines.{line}: the spout {tag!r} is the last zone's. Correct it.")
        self.zones[name] = Zone(
            output=tag,
            inputs=[ZoneInput(tag=upstream, role="upstream", sign="+")],
            active_when=last.active_when,
            throughput=last.throughput,
        )

    @property
    def used_tags(self) -> list[str]:
        """Every tag that some zone reads, each once."""
        return list(dict.fromkeys(tag for zone in self.zones.values() for tag in zone.used_tags))

    @property
    def recorded_tags(self) -> list[str]:
        """Every tag that is kept in the archive: those of the zones, then all others named."""
        across = [tag for zone in self.zones.values() for tag in zone.thermocouples.tags]
        grids = [tag for line in self.lines.values() for tag in line.grid_tags]
        operands = [tag for formula in self.formulas.values() for tag in formula.operands]
        return list(dict.fromkeys([*self.used_tags, *self.tags, *across, *grids, *operands]))

    @property
    def source_tags(self) -> list[str]:
        """The tags that are looked for in exports and historians: all but the calculated ones."""
        calculated = self.formulas
        return [tag for tag in self.recorded_tags if tag not in calculated]

    @property
    def formulas(self) -> dict[str, Formula]:
        """The calculated tags, each after those that it reads."""
        return in_order({name: tag.formula for name, tag in self.tags.items() if tag.formula})

    def select_zones(self, names: list[str] | None) -> list[str]:
        """Return the named zones, or all of them, refusing a name that is no zone."""
        for name in names or []:
            if name not in self.zones:
                raise InputError(f"The plant has no zone {name!r}. {suggest(name, self.zones)}")
        return [name for name in self.zones if not names or name in names]


def _refuse_unknown(where: str, what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f"{where}: the plant has no {what} {name!r}. {suggest(name, known)}")


def parse_plant(text: str, origin: str = "plant.toml") -> Plant:
    """Build a plant from the text of a plant file."""
    return validate(Plant, parse_toml(text, origin), origin)


def load_plant(path: str | Path) -> Plant:
    """Read and check a plant file."""
    return parse_plant(read_text(Path(path)), str(path))
