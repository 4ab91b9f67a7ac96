"""The plant file's [historian] section: where the history is pulled from."""

import os
import re
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from .sections import MONTH_S, Day, Name, Section, check_timezone

PASSWORD = "FOREHEARTH_HISTORIAN_PASSWORD"

_SCHEME = re.compile(r"[a-z][\w+.]*://")
_PASSWORD_IN_URL = re.compile(r"(?i)^[^/]*://[^/:]*:[^@]+@|(?:pwd|passw(?:or)?d)(?:=|%3d)")
_ONLY_SQL = ("query", "timezone")
_ONLY_OPC_UA = ("root", "security", "server_certificate", "certificate", "private_key")


class Historian(Section):
    """A SQL database or an OPC UA server. Paths count from the plant file's folder."""

    url: Name
    since: Day | None = None
    overlap_s: float = Field(default=7200, ge=0, le=MONTH_S)
    timeout_s: float = Field(default=120, gt=0, le=86400)
    query: Name | None = None
    timezone: str | None = None
    root: Name | None = None
    security: Literal["encrypt", "sign", "none"] | None = None
    server_certificate: Name | None = None
    certificate: Name | None = None
    private_key: Name | None = None

    @field_validator("url")
    @classmethod
    def _fit_to_store(cls, url: str) -> str:
        if not is_url(url):
            raise ValueError(
                "give a SQLAlchemy URL, such as postgresql://reader@host/plant, or opc.tcp://host:4840."
            )
        if _PASSWORD_IN_URL.search(url):
            raise ValueError(
                "it holds a password, which would be stored with the plant file. Take it out, "
                f"and give it in the environment variable {PASSWORD}."
            )
        return url

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, name: str | None) -> str | None:
        return name and check_timezone(name)

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        kind, unsuited = ("SQL", _ONLY_SQL) if self.is_opc_ua else ("OPC UA", _ONLY_OPC_UA)
        for key in unsuited:
            if getattr(self, key) is not None:
                raise ValueError(f"{key} is only for {kind}. Leave it out.")
        named = set(re.findall(r"(?<![:\w]):(\w+)(?![:\w])", self.query or ""))
        if not self.is_opc_ua and not {"start", "end"} <= named:
            raise ValueError(
                "give a query that selects by :start and :end, as in query = "
                '"select time, tag, value from history where time >= :start and time < :end".'
            )
        return self

    @model_validator(mode="after")
    def _can_connect_by_opc_ua(self) -> Self:
        if not self.is_opc_ua:
            return self
        parts = urlsplit(self.url)
        if parts.scheme != "opc.tcp" or not parts.hostname or parts.port == 0:
            raise ValueError("write the url of an OPC UA server as opc.tcp://host:4840.")
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("give both certificate and private_key, or neither to have them made.")
        if self.security == "none" and (self.server_certificate or self.certificate):
            raise ValueError('security = "none" checks no certificate. Leave out one or the other.')
        return self

    @property
    def is_opc_ua(self) -> bool:
        """Whether it is an OPC UA server, and not a database."""
        return self.url.startswith("opc.")


def is_url(text: str) -> bool:
    """Return whether text begins as a historian's URL does, and so is no path."""
    return bool(_SCHEME.match(text))


def historian_password() -> str | None:
    """Return the historian's password from the environment, if it is set."""
    return os.environ.get(PASSWORD) or None
