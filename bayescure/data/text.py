"""Bytes to text, for data files and plans alike."""

from __future__ import annotations

import codecs
import re
import unicodedata

from bayescure.errors import DataError, DataWarning, emit

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a]")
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
        raise DataError(
            f"Unknown encoding {encoding!r}. Use a name such as 'utf-8', 'cp1252' or 'cp932'."
        ) from None
    except UnicodeError as error:
        if known:
            before = raw[: getattr(error, "start", 0)].decode(known, "replace")
            raise DataError(
                f"Line {_line(before, len(before))} of {name} is not valid {known}. If the file "
                f"is not cut short or damaged, {_REMEDY}."
            ) from None
        text = _western(raw, name)
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_binary(text, name)
    return unicodedata.normalize("NFC", text)


def _unmarked_utf16(raw: bytes) -> str | None:
    """Digits, separators and Latin letters leave a zero in every other byte."""
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= max(len(head) / 8, 4 * min(even, odd)):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _western(raw: bytes, name: str) -> str:
    """Read as Windows-1252, unless the bytes speak against it."""
    text = raw.decode("cp1252", "replace")
    _refuse_binary(text.removesuffix("\x1a"), name)
    escaped = raw.decode("utf-8", "surrogateescape")
    if re.search("[^\x00-\x7f\udc80-\udcff]", escaped):
        # Part of it is UTF-8: any one code page would spell the same level in two ways.
        doubtful, within = re.search("[\udc80-\udcff]", escaped), escaped
    else:
        # Western words never run to four accented letters; those of other scripts do.
        doubtful, within = re.search("\ufffd|[^\x00-\x7f\xa0]{4}", text), text
    if doubtful:
        raise DataError(
            f"Line {_line(within, doubtful.start())} of {name} is not UTF-8, and its encoding "
            f"cannot be told from the bytes. Please {_REMEDY}."
        )
    first = re.search("[^\x00-\x7f]", text)
    at = first.start() if first else 0
    sample = re.split("[\r\n]", text[:at][-15:])[-1] + re.split("[\r\n]", text[at : at + 15])[0]
    emit(
        DataWarning(
            f"{name} is not UTF-8 and was read as Windows-1252, which gives {sample!r} on line "
            f"{_line(text, at)}. If that is wrong, {_REMEDY}."
        )
    )
    return text


def _refuse_binary(text: str, name: str) -> None:
    if found := _CONTROL.search(text):
        raise DataError(
            f"{name} is not a text file, or is damaged: line {_line(text, found.start())} holds "
            f"the control character {found.group()!r}. Save it again as plain UTF-8 text."
        )


def _line(text: str, position: int) -> int:
    return len(re.findall("\r\n?|\n", text[:position])) + 1
