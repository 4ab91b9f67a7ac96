"""A zone's `controller` table."""

from pydantic import Field, field_validator

from ..sections import Section


class Controller(Section):
    """A zone's present PID settings in ideal form. Without `ti_s` it has no integral action."""

    kp: float
    ti_s: float | None = Field(default=None, gt=0)
    td_s: float = Field(default=0.0, ge=0)

    @field_validator("kp")
    @classmethod
    def _acts(cls, kp: float) -> float:
        if not kp:
            raise ValueError("0 is no control at all. Give the gain, or leave the controller out.")
        return kp
