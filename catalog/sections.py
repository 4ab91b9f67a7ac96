"""What the sections of a plant file have in common."""

from datetime import date
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from ..tasks.errors import InputError, suggest

MONTH_S = 31 * 86400


def storable(day: date) -> date:
    """Return a day or a time, refusing one that the archive cannot hold."""
    if not 1900 <= day.year <= 2200:
        raise ValueError("give a year from 1900 to 2200.")
    return day


Name = Annotated[str, Field(min_length=1)]
Day = Annotated[date, AfterValidator(storable)]


class Section(BaseModel):
    """A table of the plant file. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def check_timezone(name: str) -> str:
    """Return the name of an IANA time zone, refusing any other."""
    if name != "UTC" and name not in (known := available_timezones()):
        raise InputError(f"{name!r} is no IANA time zone. {suggest(name, sorted(known))}")
    return name
