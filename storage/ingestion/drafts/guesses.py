"""What the words in a tag's name mean, and what they and its unit suggest that it is."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from itertools import takewhile

from ...archive.rules import is_temperature_unit
from ...readers.schedule.words import plain_text

# In English, German, French, Spanish, Italian and Polish, in lower case and without accents.
_WORDS = {
    # What a signal is.
    "temperature": "temp temperature temperatur temperatura",
    "sensor": "t tc te ti tt tic thermocouple thermoelement pyro pyrometer glass glas verre vidrio "
    "vetro szkla",
    "measured": "pv ist istwert act actual meas measured mesure medida misura pomiar",
    "setpoint": "sp sv wsp spt stpt setpt setpoint set target soll sollwert consigne consigna "
    "zadana",
    "output": "op out output actuator mv cv co demand y lmn stellgrad stellwert "
    "stellgrosse stellgroesse ausgang sortie salida uscita wyjscie",
    "valve": "valve vlv pos position tv tcv fv fcv ventil stellung vanne valvula valvola zawor",
    "heating": "gas gaz fuel power q heat heater heating firing burner burners mix mixture brenner "
    "heizung heizen gemisch bruleur chauffe quemador bruciatore palnik",
    "cooling": "cool cooling clg wind kuhl kuehl kuhlung kuehlung kuhlen kuehlen refroidissement "
    "enfriamiento raffreddamento chlodzenie",
    "air": "air damper fan pressure press luft klappe druck pression aire presion aria powietrze",
    "mode": "mode am modus betriebsart modo tryb",
    "manual": "man manu manual manuell manuel manuale hand handbetrieb reczny",
    "automatic": "auto aut automatic automatik automatique automatico automatikbetrieb",
    "pull": "pull pullrate tonnage throughput tpd durchsatz entnahme tiree extraccion cavata "
    "wydobycie",
    "weight": "weight wt wgt mass gewicht poids peso masa",
    "cuts": "cut cuts cpm bpm speed schnitt schnitte schnittzahl cadence coupes cortes tagli",
    "flow": "flow flowrate",
    "utility": "oil oxygen water steam tube plunger stirrer conveyor lehr",
    "instrument": "fi fic ft pi pic lic level",
    "setting": "alarm alm hi high hh lo low ll limit lim kp gain pb band dev deviation error err "
    "diff delta spread homogeneity index ratio status quality",
    # Where it is.
    "line": "fh forehearth line ln l feeder fdr speiser vorherd rinne linie ligne linea linia "
    "canal canale zasilacz",
    "zone": "z zn zone zona strefa section sect sec",
    "grid": "grid matrix trilevel triplex gitter grille",
    "entry": "we working inlet in entry entrance distributor refiner alcove einlauf eintritt "
    "eingang arbeitswanne verteiler entree entrada ingresso wlot",
    "rear": "rear back hinten hintere hinterer arriere trasera posteriore tylna",
    "front": "front vorn vorne vordere vorderer avant delantera frontal anteriore przednia",
    "conditioning": "cond conditioning conditioner kond konditionierung konditionier "
    "conditionnement acondicionamiento condizionamento",
    "equalising": "eq equal equalising equalizing equaliser equalizer ausgleich egalisation",
    "spout": "spout bowl orifice gob kopf schussel schuessel tropfen cuvette paraison cubeta gota "
    "vaschetta goccia",
    "left": "left l lh links li gauche g izquierda izq sinistra sx lewa lewy",
    "right": "right r rh rechts re droite d derecha der destra dx prawa prawy",
    "top": "top upper surface t o oben haut superior alto gora",
    "bottom": "bottom bot btm lower b u unten bas inferior basso dol",
    "centre": "centre center central ctr cen c mid middle m mi mitte mittel mittlere milieu centro "
    "centrale media medio srodek srodkowa",
    "filler": "point value val wert ai ao pid ctrl ctl control controller regler loop end side of "
    "de du la rate per min pct percent deg degc degf",
}
_MEANINGS = {
    word: meaning for meaning, words in reversed(_WORDS.items()) for word in words.split()
}  # Of a word's several meanings, the first.
# Where a name has words of several kinds, the first kind wins.
_KINDS = {
    "mode": {"mode", "manual", "automatic"},
    "setting": {"setting"},
    "setpoint": {"setpoint"},
    "pull": {"pull"},
    "weight": {"weight"},
    "cuts": {"cuts"},
    "actuator": {"output", "valve", "heating", "cooling", "air"},
    "utility": {"utility"},
    "flow": {"flow"},
    "instrument": {"instrument"},
    "temperature": {"temperature", "sensor", "measured"},
}
KIND_MEANINGS = frozenset().union(*_KINDS.values())
MEDIA = frozenset({"heating", "cooling", "air", "utility", "flow", "instrument"})
"""A signal with one of these is of something other than the glass."""

# A controller sets its output in these modes too, or does not.
_OTHER_MODES = dict.fromkeys(["a", "cas", "casc", "cascade", "rcas", "remote", "kaskade"], 0)
_OTHER_MODES |= dict.fromkeys(["m", "h", "iman", "rout", "oos", "track", "tracking"], 1)
_UNIT = re.compile(r"(?i)[°º] ?[CF]|deg ?[CF]|℃|K|%|[hkM]?Pa|m?bar|psi|[kM]?W|\w{1,3}/\w{1,3}")
_PULL_UNIT = re.compile(r"(?i)(?:m?t|tons?|tonnes?) ?/ ?(?:d|day|24 ?h|h|hr)|tp[dh]")
_FLOW_UNIT = re.compile(r"(?i)(?:kg|lb|l|m3|m³) ?/ ?(?:s|min|h|hr|d|day)")
# Longer words are not searched for the parts of a compound.
_LONGEST_COMPOUND = 40


def words_of(name: str) -> list[str]:
    """Return the words and numbers in a name: `Zone2Temp` has Zone, 2 and Temp.

    A compound of known words, such as `Kühlluft` or `GOBWEIGHT`, gives its parts.
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    words = re.findall(r"\d+|[^\W\d_]+", unicodedata.normalize("NFC", spaced))
    return [part for word in words for part in _parts(word) or [word]]


@lru_cache(maxsize=4096)
def _parts(word: str) -> tuple[str, ...]:
    """Return the known words of which a word consists, or none."""
    if meaning_of(word):
        return (word,)
    for cut in range(len(word) - 2, 1, -1) if len(word) <= _LONGEST_COMPOUND else ():
        head, tail = word[:cut], word[cut:]
        # German joins some words with an s.
        if meaning_of(head) and (rest := _parts(tail) or _parts(tail.removeprefix("s"))):
            short = {plain_word(part) for part in (head, *rest) if len(part) < 3}
            if short <= {"fh", "sp", "pv", "op", "tc"}:
                return head, *rest
    return ()


def plain_word(word: str) -> str:
    """Return a word in lower case and without accents, or a number without leading zeros."""
    word = plain_text(word)
    return word.lstrip("0") or word[:1]


def meaning_of(word: str) -> str | None:
    """Return what a word usually means, such as "setpoint" for `Sollwert`."""
    return _MEANINGS.get(plain_word(word))


def words_for(meaning: str) -> set[str]:
    """Return all words that can have a meaning."""
    return set(_WORDS[meaning].split())


def mode_value(word: str) -> int | None:
    """Return 1 for a controller's mode that is manual, 0 for an automatic one, and else None."""
    values = {{"manual": 1, "automatic": 0}.get(meaning_of(x) or "") for x in words_of(word)}
    values.discard(None)
    return values.pop() if len(values) == 1 else _OTHER_MODES.get(plain_word(word))


def is_unit(label: str) -> bool:
    """Return whether a cell above a column is a unit and nothing else."""
    return bool(_UNIT.fullmatch(label))


def guess_unit(labels: list[str]) -> str | None:
    """Return the unit in what stands above a column, if any."""
    for label in labels:
        bracketed = re.search(r"\[([^\[\]]{1,12})\]$|\(([^()]{1,12})\)$", label)
        if bracketed and (bracketed[1] or is_unit(bracketed[2])):
            return bracketed[1] or bracketed[2]
        if len(labels) > 1 and is_unit(label):
            return label
    return None


def guess_kind(name: str, unit: str | None) -> str | None:
    """Return what a tag is, such as "temperature", "setpoint", "actuator" or "pull", or None."""
    return kind_from([meaning_of(word) for word in words_of(name)], unit)


def kind_from(meanings: Collection[str | None], unit: str | None) -> str | None:
    """Return the kind of a tag whose name has words of these meanings."""
    kinds = {kind for kind, known in _KINDS.items() if not known.isdisjoint(meanings)}
    # GAS_TEMP is a temperature, whereas TEMP_CTRL.OP drives a valve.
    if is_temperature_unit(unit) or ("temperature" in meanings and "output" not in meanings):
        kinds = kinds & {"mode", "setting", "setpoint"} | {"temperature"}
    elif _PULL_UNIT.fullmatch(unit or ""):
        kinds.add("pull")
    elif _FLOW_UNIT.fullmatch(unit or ""):
        kinds.add("flow")
    if kinds & {"actuator", "utility"}:  # The speed of a fan or a tube is not the shears'.
        kinds.discard("cuts")
    return next((kind for kind in _KINDS if kind in kinds), None)


def guess_throughput(kinds: Mapping[str, str | None], output: str) -> str | None:
    """Return the tag most like the throughput of an output's zone: a pull, or else a flow."""
    pulls, flows = ([tag for tag in kinds if kinds[tag] == kind] for kind in ("pull", "flow"))
    return _nearest(pulls, output) or _nearest(flows, output)


def _nearest(tags: Iterable[str], output: str) -> str | None:
    """Return the other tag whose name begins most like the output's, as those of one line do."""

    def shared(tag: str) -> int:
        alike = (a == b for a, b in zip(words_of(tag), words_of(output), strict=False))
        return sum(takewhile(bool, alike))

    return max((tag for tag in tags if tag != output), key=shared, default=None)
