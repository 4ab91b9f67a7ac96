"""Which of a plant's lines a schedule means by a name."""

import re
from collections.abc import Iterable

from ....catalog.lines import PlantLine, lines_of
from ....catalog.plant import Plant
from .headings import LINE_WORDS
from .words import common_start, plain_words

_GENERIC = re.compile(rf"(?:{LINE_WORDS}|machine|maschine|l|no|nr)*")
_NUMBERED = re.compile(rf"(?:{LINE_WORDS}|machine|maschine|l)+(?:no|nr)?\d+[a-z]?")
_SPELT_OUT = re.compile(rf"(?!fh$)(?:{LINE_WORDS})|jobs?|schedule|plan")


class LineNames:
    """The names of a plant's lines, whatever their case and punctuation."""

    def __init__(self, plant: Plant) -> None:
        self.lines = lines_of(plant)
        self._known = {_key(line.name): line for line in self.lines}
        self._plant_name, self._prefixes = _key(plant.name), dict[str, str]()
        for line in (line for line in self.lines if not line.declared):
            # Such a line may have the plant's name, and zones such as FH1_REAR.
            start = " ".join(common_start([plain_words(zone)[:-1] for zone in line.zones]))
            if prefix := re.match(r"\D*\d+", start):
                self._prefixes[line.name] = prefix[0]
                self._known.setdefault(_key(prefix[0]), line)
        self._known.pop("", None)

    def named(self, text: str) -> PlantLine | None:
        """Return the line that a cell names, as in "FH1", "fh 1" or "Line FH1"."""
        exact = (line for line in self.lines if line.name == text)
        return next(exact, None) or self._known.get(_key(text))

    def is_name(self, text: str) -> bool:
        """Return whether a text names a line and says nothing else, be it one of another plant."""
        return bool(self.named(text) or _NUMBERED.fullmatch("".join(plain_words(text))))

    def in_title(self, title: str) -> str | None:
        """Return the line's name in a title such as "Jobs FH1, December", if it has just one."""
        words = plain_words(title)[:40]
        runs = [" ".join(words[i : i + n]) for i in range(len(words)) for n in (1, 2, 3, 4)]
        runs = [run for run in runs if not run.isdecimal() and _key(run) != self._plant_name]
        own = {line.name for run in runs if (line := self.named(run))}
        others = {run for run in runs if re.fullmatch(r"\w+ \d{1,2}", run) and self.is_name(run)}
        found = own or others
        return found.pop() if len(found) == 1 else None

    def mixed(self, names: Iterable[str]) -> list[str]:
        """Return those of a schedule's lines whose zones the plant file has in one line."""
        starts = {words: name for name in names if (words := plain_words(name))}
        for line in (line for line in self.lines if not line.declared):
            zones = [plain_words(zone)[:-1] for zone in line.zones]
            found = [name for x, name in starts.items() if any(z[: len(x)] == x for z in zones)]
            if len(found) > 1:
                return found
        return []

    def resolve(self, names: Iterable[str]) -> dict[str, PlantLine]:
        """Return the line of each name in a schedule that means one of the plant's.

        "1" and "Line 1" mean FH1, unless the schedule also has that name itself. If nothing names
        a plant's only line, a schedule of one line is taken to be its own.
        """
        names = list(dict.fromkeys(names))
        found = {name: line for name in names if (line := self.named(name))}
        unnamed = {key: line for key, line in self._known.items() if line not in found.values()}
        # In "line-1" the number is a line's, and in "furnace-1" it is not.
        if not _GENERIC.sub("", self._plant_name, count=1).isdecimal():
            unnamed.pop(self._plant_name, None)
        for name in (name for name in names if name not in found):
            number = _GENERIC.sub("", _key(name), count=1)
            alike = {line for key, line in unnamed.items() if re.sub(r"^\D+", "", key) == number}
            if number and len(alike) == 1:
                found[name] = alike.pop()
        only, *others = self.lines
        nameless = not (others or only.declared or only.name in self._prefixes)
        if nameless and len(set(map(_key, names))) == 1:
            return dict.fromkeys(names, only)
        return found


def _key(name: str) -> str:
    words = plain_words(name)
    return "".join(word for word in words if not _SPELT_OUT.fullmatch(word)) or "".join(words)
