"""An `[[events]]` table: something that was done to the plant, and when."""

from datetime import datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, field_validator, model_validator

from ..sections import Name, Section, storable


class PlantEvent(Section):
    """An event of one `zone`, of one `line`, or else of the whole plant.

    `tag` says which thermocouple was replaced, where that is not the zone's output.
    """

    time: Annotated[datetime, AfterValidator(storable)]
    kind: Literal["thermocouple replaced", "retuned", "maintenance", "note"]
    zone: Name | None = None
    line: Name | None = None
    tag: Name | None = None
    text: str = ""

    @field_validator("time", mode="before")
    @classmethod
    def _no_number(cls, time: object) -> object:
        if isinstance(time, int | float) or (isinstance(time, str) and "-" not in time):
            raise ValueError("write it as 2026-12-16T09:30:00.")
        return time

    @model_validator(mode="after")
    def _names_what_it_needs(self) -> Self:
        if self.zone and self.line:
            raise ValueError("give either zone or line.")
        if self.kind == "retuned" and not self.zone:
            raise ValueError("name the zone that was retuned.")
        if self.kind == "thermocouple replaced" and not (self.zone or self.tag):
            raise ValueError("name the zone or the tag whose thermocouple was replaced.")
        return self

    def time_s(self, timezone: str) -> float:
        """Return the seconds since 1970. A time without an offset is in the plant's `timezone`."""
        if self.time.tzinfo:
            return self.time.timestamp()
        local = self.time.replace(tzinfo=ZoneInfo(timezone))
        if local.utcoffset() != local.replace(fold=1).utcoffset():
            raise ValueError(
                f"the event at {self.time.isoformat()} falls in a clock change in {timezone}. "
                "Add its offset, as in 2026-10-25T02:30:00+02:00."
            )
        return local.timestamp()
