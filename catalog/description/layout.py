"""Where things are along the glass: a `[lines.NAME]` table, and a zone's `thermocouples`."""

from typing import Self

from pydantic import Field, model_validator

from ..sections import Name, Section


class Thermocouples(Section):
    """The tags of the thermocouples across a zone, as seen in the direction of the glass."""

    left: Name | None = None
    centre: Name | None = None
    right: Name | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        _refuse_repeats(self.tags, "thermocouples")
        return self

    @property
    def tags(self) -> list[str]:
        """Those that are given, from the left."""
        return [tag for tag in (self.left, self.centre, self.right) if tag]


class LineTable(Section):
    """A forehearth: its zones in the order of the glass, its spout and its thermocouple grid."""

    zones: list[Name] = Field(min_length=1)
    spout: Name | None = None
    grid: list[list[Name]] = Field(default=[])

    @model_validator(mode="after")
    def _well_formed(self) -> Self:
        _refuse_repeats(self.zones, "zones")
        _refuse_repeats(self.grid_tags, "grid")
        if self.grid and (len({len(row) for row in self.grid}) > 1 or len(self.grid_tags) < 2):
            raise ValueError(
                "the grid needs two tags or more, and as many in each row. List the rows from the "
                'top, each from the left, as in [["LT", "RT"], ["LB", "RB"]].'
            )
        return self

    @property
    def grid_tags(self) -> list[str]:
        """The grid's tags, row by row."""
        return [tag for row in self.grid for tag in row]


def _refuse_repeats(names: list[str], key: str) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{name!r} is listed twice in {key}. Remove or correct one.")
