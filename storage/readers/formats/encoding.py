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
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "cp1257", "cp850", "cp852")
_CODE_PAGES += ("iso8859-2", "mac-roman", "cp932", "gbk", "cp949", "big5")
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")
_COLUMN_WORDS = f"{vocabulary.TIME} {vocabulary.VALUE} {vocabulary.QUALITY}".split()


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes prove, if they do."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    sample = start[:400]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sample[offset::2].count(0) > len(sample) // 4 and not sample[1 - offset :: 2].count(0):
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
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            text = fold(sample.decode(page))
            words = set(re.findall(r"(?<=[\d .-])[^\W\d_]{3,}(?=[ .-]+\d)", text))
            scores[page] = sum(fold(name) in text for name in names if not name.isascii())
            scores[page] += sum(bool(month_of(word)) for word in words if not word.isascii())
    if request.everything and not any(scores.values()):
        # No tags are known yet to judge by, so the text's own letters must tell.
        from charset_normalizer import from_bytes

        guess = from_bytes(sample, cp_isolation=list(_CODE_PAGES[:3])).best()
        if guess and len(re.findall(rb"[\xa1-\xaf\xb1\xb3-\xff]", sample)) > 3:
            return guess.encoding
    return max(scores, key=scores.__getitem__)
