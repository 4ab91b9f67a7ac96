"""A zone's `controller` table: its PID settings, in the form and units of the control system."""

from collections.abc import Collection
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_serializer, model_validator

from ...tasks.models.controller import (
    DERIVATIVE_KEYS,
    GAIN_KEYS,
    INTEGRAL_KEYS,
    PARALLEL_KEYS,
    ControllerUnits,
    Form,
    Pid,
    Span,
)
from ..sections import Section

_TERMS = {"gain": GAIN_KEYS, "integral action": INTEGRAL_KEYS, "derivative action": DERIVATIVE_KEYS}


class Controller(Section):
    """A zone's present PID settings.

    In a `Plant`, `kp`, `ti_s` and `td_s` are those of the ideal form in the tags' units, however
    the table states them. Without `ti_s` there is no integral action.
    """

    kp: float | None = None
    ti_s: float | None = Field(default=None, gt=0)
    td_s: float = Field(default=0.0, ge=0)
    gain: float | None = None
    band: float | None = None
    ti_min: float | None = Field(default=None, gt=0)
    repeats_per_s: float | None = Field(default=None, ge=0)
    repeats_per_min: float | None = Field(default=None, ge=0)
    ki_per_s: float | None = None
    ki_per_min: float | None = None
    td_min: float | None = Field(default=None, ge=0)
    kd_s: float | None = None
    kd_min: float | None = None
    form: Form | None = None
    span: Span | None = None
    actuator_span: Span | None = None
    _stated: dict[str, Any] = PrivateAttr()

    def model_post_init(self, context: Any, /) -> None:
        """Keep the table as it was typed, since `converted` overwrites three of its keys."""
        given = ((key, value) for key, value in self if key in self.model_fields_set)
        self._stated = {key: value for key, value in given if value is not None}

    @field_validator("kp")
    @classmethod
    def _acts(cls, kp: float | None) -> float | None:
        if kp == 0:
            raise ValueError("0 is no control at all. Give the gain, or leave the controller out.")
        return kp

    @field_validator("gain", "band")
    @classmethod
    def _positive(cls, size: float | None) -> float | None:
        if size is not None and size <= 0:
            raise ValueError(
                "give a number above 0, also for a direct-acting controller. The direction of "
                "action follows from the actuator's effect."
            )
        return size

    @field_validator("span", "actuator_span")
    @classmethod
    def _rising(cls, span: Span | None) -> Span | None:
        if span and span[0] >= span[1]:
            raise ValueError("write the value at 0 % first, then the higher one at 100 %.")
        return span

    @model_validator(mode="after")
    def _states_each_term_once(self) -> Self:
        for term, keys in _TERMS.items():
            if len(given := self._among(keys)) > 1:
                raise ValueError(f"{' and '.join(given)} each state the {term}. Keep one.")
        if not self._among(GAIN_KEYS):
            raise ValueError(
                "the gain is missing. Give band in %, gain in % per %, or kp in the actuator's "
                "unit per unit of the output."
            )
        return self

    @model_validator(mode="after")
    def _keys_suit_the_form(self) -> Self:
        gains = self._among(PARALLEL_KEYS)
        times = [x for x in self._among([*INTEGRAL_KEYS, *DERIVATIVE_KEYS]) if x not in gains]
        if gains and self.form not in (None, "parallel"):
            raise ValueError(
                f"{gains[0]} is a gain of the parallel form, but the form is {self.form!r}. "
                "Correct the form, or give times such as ti_s and td_s."
            )
        # Some makers call the ideal form parallel. A time that scales no gain has no meaning in the
        # tags' units, so this is more likely that name than the parallel form.
        if "kp" in self._stated and times and (gains or self.form == "parallel"):
            raise ValueError(
                f"in the parallel form, kp goes with ki_per_s or ki_per_min, and kd_s or kd_min, "
                f'not with {times[0]}. If kp multiplies all three terms, the form is "ideal".'
            )
        if self._stated.get("kp", 1) > 0 and (below := [x for x in gains if self._stated[x] < 0]):
            raise ValueError(f"{below[0]} is negative, and the gain is not. Remove the minus sign.")
        return self

    @model_serializer
    def _as_stated(self) -> dict[str, Any]:
        ideal = {"kp": self.kp, "ti_s": self.ti_s, "td_s": self.td_s}
        return ideal if self._stated.keys() <= ideal.keys() else dict(self._stated)

    @property
    def pid(self) -> Pid:
        """The settings in ideal form, once the controller is part of a `Plant`."""
        assert self.kp is not None
        return Pid(self.kp, self.ti_s, self.td_s)

    def units(self, span: Span | None, actuator_span: Span | None) -> ControllerUnits:
        """Return the table's form and units. The spans given here serve where it states none.

        A term that it leaves out is counted in minutes if another one is, and else in seconds.
        """
        form = self.form or ("parallel" if self._among(PARALLEL_KEYS) else "ideal")
        time = "min" if any(key.endswith("_min") for key in self._stated) else "s"
        usual = ("kp", f"ti_{time}", f"td_{time}")
        if form == "parallel":
            usual = ("kp", f"ki_per_{time}", f"kd_{time}")
        gain, integral, derivative = (
            next(iter(self._among(keys)), key)
            for keys, key in zip(_TERMS.values(), usual, strict=True)
        )
        spans = self.span or span, self.actuator_span or actuator_span
        return ControllerUnits(form, (gain, integral, derivative), *spans)

    def converted(self, units: ControllerUnits) -> Self:
        """Return it with `kp`, `ti_s` and `td_s` in ideal form. A gain in % needs both spans."""
        if units.in_percent and not units.span:
            raise ValueError(
                f"{units.keys[0]} is relative to the span of the controller's input, and the "
                "output's tag has no range to stand in for that. Add it, as in span = [800, 1400]."
            )
        if units.in_percent and not units.actuator_span:
            raise ValueError(
                f"{units.keys[0]} is relative to the span of the controller's output, and the zone "
                'has no single actuator with a range or the unit "%". Add the actuator\'s values '
                "at 0 and 100 %, as in actuator_span = [0, 100]. If that output opens a cooling "
                "and a heating valve in turn, count the first as negative, as in [-100, 100]."
            )
        return self.model_copy(update=units.pid(self._stated).ideal())

    def _among(self, keys: Collection[str]) -> list[str]:
        return [key for key in keys if key in self._stated]
