"""Bytes to text, for data files and plans alike."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Mapping

from bayescure.errors import DataError
from bayescure.files.quotations import warn_quoting

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = "".join(map(chr, (*range(0x09), *range(0x0E, 0x1B))))
_PIECE = 2**15
"""In characters: small enough to stay in the processor's cache while it is searched many times."""
_REMEDY = "save the file as UTF-8, or name its encoding (such as encoding='cp1251')"


def decode_text(raw: bytes, *, name: str, encoding: str | None = None) -> str:
    r"""Decode a file's bytes, with ``\n`` line ends and composed accents.

    A byte-order mark decides the encoding, then ``encoding``. Without either, UTF-16 and
    UTF-8 are recognised, and Western text in neither is read as Windows-1252 with a
    warning. ``name`` is what messages call the file.

    >>> decode_text("âge = 1\r\n".encode("utf-16"), name="plan.toml")
    'âge = 1\n'
    """
    marked = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(raw)
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise _unknown(encoding) from None
    except UnicodeError as error:
        if known:
            before = raw[: getattr(error, "start", 0)].decode(known, "replace")
            raise DataError(
                f"Line {_line(before, len(before))} of {name} is not valid {known}. If the file "
                f"is not cut short or damaged, {_REMEDY}."
            ) from None
        text = _western(raw, name)
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    _refuse_binary(text, name)
    return unicodedata.normalize("NFC", text)


def _unmarked_utf16(raw: bytes) -> str | None:
    """Digits, separators and Latin letters leave a zero in every other byte."""
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= max(len(head) / 8, 4 * min(even, odd)):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _unknown(encoding: str | None) -> DataError:
    return DataError(
        f"Unknown encoding {encoding!r}. Use a name such as 'utf-8', 'cp1252' or 'cp932'."
    )


def _not_western(raw: bytes) -> re.Match[str] | None:
    """Where bytes that are not UTF-8 speak against Windows-1252 too."""
    escaped = raw.decode("utf-8", "surrogateescape")
    if re.search("[^\x00-\x7f\udc80-\udcff]", escaped):
        # Part of it is UTF-8: any one code page would spell the same level in two ways.
        return re.search("[\udc80-\udcff]", escaped)
    # Western words never run to four accented letters; those of other scripts do.
    return re.search("\ufffd|[^\x00-\x7f\xa0]{4}", raw.decode("cp1252", "replace"))


def decode_values(values: Mapping[bytes, str], *, name: str, encoding: str | None) -> list[str]:
    """Decode a typed file's texts, each given with its place, by the rules of `decode_text`."""
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise _unknown(encoding) from None
    decoded = []
    for raw, place in values.items():
        try:
            decoded.append(raw.decode(encoding or "utf-8"))
        except UnicodeError:
            where = f"{raw[:40]!r} in {place} of {name}"
            if encoding:
                raise DataError(f"{where} is not valid {encoding}. Please {_REMEDY}.") from None
            if _not_western(b"\n".join(values)):
                raise DataError(
                    f"{where} is not UTF-8, and the encoding cannot be told from the bytes. "
                    f"Please {_REMEDY}."
                ) from None
            warn_quoting(
                f"Text in {name} is not UTF-8 and was read as Windows-1252, which gives ",
                repr(raw[:40].decode("cp1252")),
                f" in {place}. If that is wrong, {_REMEDY}.",
            )
            return [each.decode("cp1252") for each in values]
    return decoded


def _western(raw: bytes, name: str) -> str:
    """Read as Windows-1252, unless the bytes speak against it."""
    text = raw.decode("cp1252", "replace")
    _refuse_binary(text.removesuffix("\x1a"), name)
    if doubtful := _not_western(raw):
        raise DataError(
            f"Line {_line(doubtful.string, doubtful.start())} of {name} is not UTF-8, and its "
            f"encoding cannot be told from the bytes. Please {_REMEDY}."
        )
    first = re.search("[^\x00-\x7f]", text)
    at = first.start() if first else 0
    sample = re.split("[\r\n]", text[:at][-15:])[-1] + re.split("[\r\n]", text[at : at + 15])[0]
    warn_quoting(
        f"{name} is not UTF-8 and was read as Windows-1252, which gives ",
        repr(sample),
        f" on line {_line(text, at)}. If that is wrong, {_REMEDY}.",
    )
    return text


def find_any(text: str, characters: str) -> int | None:
    """Where one of the characters first is. Many times quicker than a regular expression."""
    for start in range(0, len(text), _PIECE):
        piece = text[start : start + _PIECE]
        if found := [piece.index(each) for each in characters if each in piece]:
            return start + min(found)
    return None


def _refuse_binary(text: str, name: str) -> None:
    if (at := find_any(text, _CONTROLS)) is not None:
        raise DataError(
            f"{name} is not a text file, or is damaged: line {_line(text, at)} holds "
            f"the control character {text[at]!r}. Save it again as plain UTF-8 text."
        )


def _line(text: str, position: int) -> int:
    return len(re.findall("\r\n?|\n", text[:position])) + 1
