"""Sending a message through Apprise, without letting an address reach any log or error."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler

from ...tasks.errors import InputError

VARIABLE = "FOREHEARTH_NOTIFY"

# An address may hold commas and spaces itself, so only the next scheme ends it.
_BETWEEN_ADDRESSES = re.compile(r"[\s,;]+(?=[A-Za-z0-9]+://)")
# Chat services call people for these even in plain text.
_MENTION = re.compile(r"(?i)(?<=<)@|@(?=(?:everyone|here|channel|all|room)\b)")
# These write addresses into their logs, in part or whole.
_LOGGERS = ("apprise", "urllib3")


def addresses() -> list[str]:
    """Return the Apprise URLs that the environment gives. They hold secrets."""
    return list(filter(None, _BETWEEN_ADDRESSES.split(os.environ.get(VARIABLE, "").strip())))


def send(number: int, title: str, lines: list[str]) -> str:
    """Send plain text to one of `addresses`, counted from 1, and return the service's name.

    Raises:
        InputError: If Apprise does not understand the address.
        ConnectionError: If the service did not take the message.
    """
    from apprise import Apprise, NotifyFormat, NotifyType, OverflowMode

    address, name = addresses()[number - 1], f"Address {number} of {VARIABLE}"
    with _logs_held_back() as records:
        try:
            service = Apprise.instantiate(address)
        except Exception:
            service = None
        if service is None:
            raise InputError(
                f"{name} is not one that Apprise understands. Write it as in "
                "mailtos://user:password@host?to=you@example.com or json://host/path."
            ) from None
        if "overflow=" not in address:  # A service would refuse a long message night after night.
            service.overflow_mode = OverflowMode.SPLIT
        sender = Apprise()
        sender.add(service)
        body = "\n".join(map(_plain, lines))
        try:
            sent = sender.notify(body, _plain(title), NotifyType.WARNING, NotifyFormat.TEXT)
        except Exception:
            sent = False
    if not sent:
        # Only the status is taken from the log: the rest may quote the address.
        said = re.search(r"error=(\d{3})\b", " ".join(item.getMessage() for item in records))
        cause = f"answered with status {said[1]}" if said else "could not be reached, or refused"
        raise ConnectionError(
            f"{name} ({service.service_name}) {cause}. Check the address and the network."
        )
    return str(service.service_name)


def _plain(text: str) -> str:
    """Return one line that calls nobody. Apprise escapes it for HTML and Markdown."""
    line = "".join(letter if letter.isprintable() else "?" for letter in " ".join(text.split()))
    return _MENTION.sub("@\N{ZERO WIDTH SPACE}", line)


@contextmanager
def _logs_held_back() -> Iterator[list[logging.LogRecord]]:
    loggers, held = list(map(logging.getLogger, _LOGGERS)), BufferingHandler(1000)
    before = [(logger.handlers, logger.propagate, logger.level) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [held], False
        logger.setLevel(logging.WARNING)
    try:
        yield held.buffer
    finally:
        for logger, (handlers, propagate, level) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)
