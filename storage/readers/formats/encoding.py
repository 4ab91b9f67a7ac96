"""Which encoding a text file has."""

import codecs
import re
from contextlib import suppress

from .. import vocabulary
from ..dates import month_of
from ..request import Request, columns_of, fold

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "cp1257", "cp850", "cp852", "iso8859-2"),
    *("mac-roman", "cp932", "gbk", "cp949", "big5", "euc_jp", "cp866", "koi8-r"),
    *("cp1255", "cp1256", "cp874"),
)
"""Those that are tried. Of two that fit a file equally well, the earlier is taken."""
# chardet knows these only by their supersets.
_SUPERSETS = {"gbk": "gb18030", "big5": "big5hkscs", "euc_jp": "euc_jis_2004"}
# °C, m³ and µS in the Windows code pages, which say nothing about the language.
_UNIT_SIGNS = re.compile(rb"(?<![\x80-\xff])(?:[\xb0\xba] ?[CF]|m[\xb2\xb3]|\xb5[A-Za-z])\b")
_TELLING_LETTERS = 5
"""Each letter passes for UTF-8 by chance a third of the time at most, so five hardly ever do."""
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")
_COLUMN_WORDS = f"{vocabulary.TIME} {vocabulary.VALUE} {vocabulary.QUALITY}".split()


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes prove, if they do."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    sample = start[:400]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        high, low = sample[offset::2].count(0), sample[1 - offset :: 2].count(0)
        # Some letters, such as 一, have a zero for their low byte.
        if high > len(sample) // 4 and 10 * low < high:
            return name
    return None


def is_binary(start: bytes) -> bool:
    """Return whether the start of a file has more control characters than text would."""
    return len(_CONTROLS.findall(start[:4096])) > 2 + len(start[:4096]) // 100


def mostly_utf8(block: bytes) -> str | None:
    """Return the text of a block in UTF-8, where a few letters may be pasted in from cp1252."""
    with suppress(UnicodeDecodeError):
        return block.decode()
    sample = block[: 1 << 20].decode(errors="replace")
    wrong = sample.count("\ufffd")
    # Two-byte code pages pass for UTF-8 by chance up to a third of the time.
    if len(sample) - len(sample.encode("ascii", "ignore")) < 4 * wrong:
        return None
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
        block.decode(errors="surrogateescape"),
    )


def code_page(block: bytes, request: Request) -> str:
    """Return the code page in which most of the plant's tags and of the known words appear.

    Numbers read the same in all of them, so a wrong choice can only leave a name unrecognised.
    """
    sample = b"\n".join(re.findall(rb"(?m)^[^\n\x80-\xff]*+[\x80-\xff].*", block)[:200])
    names = [str(column) for item in request.tags.items() for column in columns_of(*item)]
    names += [word for tag in request.tags.values() for word in tag.states]
    names += [*map(str, request.source.good_quality or []), *_COLUMN_WORDS]
    scores = {}
    for page in CODE_PAGES:
        with suppress(UnicodeDecodeError):
            text = fold(sample.decode(page))
            words = set(re.findall(r"(?<=[\d .-])[^\W\d_]{3,}(?=[ .-]+\d)", text))
            scores[page] = sum(fold(name) in text for name in names if not name.isascii())
            scores[page] += sum(bool(month_of(word)) for word in words if not word.isascii())
    best = [page for page, score in scores.items() if score == max(scores.values())]
    # A survey has no tags yet to judge by, so the text's own letters must tell.
    return _likeliest(sample, best) if request.everything else best[0]


def _likeliest(sample: bytes, pages: list[str]) -> str:
    """Return the code page in which the words of a sample look most like those of a language."""
    import chardet

    words = re.findall(rb"[^\x00-\x2f;]+", _UNIT_SIGNS.sub(b" ", sample))
    text = b" ".join(word for word in dict.fromkeys(words) if not word.isascii())
    if not text or len(pages) == 1:
        return pages[0]
    known = {codecs.lookup(_SUPERSETS.get(page, page)).name: page for page in pages}
    guess = chardet.detect(
        text,
        include_encodings=known,
        compat_names=False,
        no_match_encoding=(first := next(iter(known))),
        empty_input_encoding=first,
    )
    return known.get(codecs.lookup(guess["encoding"] or first).name, pages[0])


def doubtful_names(names: list[str], encodings: list[str], *, stated: bool) -> list[str]:
    """Return the names that may be garbled, of those read from text files in these encodings."""
    rests = {name: re.sub(r"°(?= ?[CF])", "", name) for name in names if encodings}
    broken = [name for name in rests if "\ufffd" in name or "\x1b" in name]
    foreign = [name for name, rest in rests.items() if not rest.isascii()]
    if broken or stated or not foreign:
        return broken
    if not all(encoding.startswith("utf") for encoding in encodings):
        return foreign
    # A few letters of a two-byte code page can pass for UTF-8. They are then of no one language,
    # or too few to show it.
    text = " ".join(rests[name] for name in foreign)
    one_language = any(text.encode(page, "replace").decode(page) == text for page in CODE_PAGES)
    in_words = re.search(r"[a-z][^\0-\x7f]|[^\0-\x7f][a-z]", text)
    many = len(re.findall(r"[^\0-\x7f]", text)) >= _TELLING_LETTERS
    return [] if "utf-8" not in encodings or (one_language and (in_words or many)) else foreign
