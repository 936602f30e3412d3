"""Stata, SAS and SPSS files, through pyreadstat."""

from __future__ import annotations

import io
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure._process import ignoring
from bayescure.errors import DataError, DataWarning, emit, listing
from bayescure.files.stored_dates import as_dates
from bayescure.files.text import decode_values
from bayescure.files.transport import single_member
from bayescure.files.typed_files import Labels


class _Format(NamedTuple):
    reader: str
    """The function of pyreadstat."""
    program: str
    """The one whose calendar its dates are counted in."""


_FORMATS = {
    "Stata": _Format("read_dta", "Stata"),
    "SAS": _Format("read_sas7bdat", "SAS"),
    "SAS transport": _Format("read_xport", "SAS"),
    "SPSS": _Format("read_sav", "SPSS"),
    "SPSS portable": _Format("read_por", "SPSS"),
}
# Read as this, every byte becomes the character of that number, to be decoded afterwards.
_BYTES = "ISO-8859-1"


def read(
    path: Path, kind: str, name: str, member: str | int | None, encoding: str | None
) -> tuple[pd.DataFrame, Labels]:
    """The table and its value labels."""
    # pyreadstat renames a repeated name, which is undone below.
    with ignoring(UserWarning, message="column .* is duplicated"):
        (frame, meta), undecoded = _read_stored(path, kind, name, member, encoding)
    declared = _mask_declared_missing(frame, meta.missing_ranges or {})
    for label, stored in meta.readstat_variable_types.items():
        if stored != "string":
            values = frame[label].to_numpy(dtype=float, na_value=np.nan)
            display = meta.original_variable_types.get(label) or ""
            try:
                dates = as_dates(values, _FORMATS[kind].program, display)
            except OverflowError:
                dates = None
                emit(
                    DataWarning(
                        f"Column {label!r} of {name} has a date format, but a value that is no "
                        f"date (record {np.nanargmax(np.abs(values)) + 1}). It was left as the "
                        "stored numbers; correct that value before using it.",
                        see=Section.FILES,
                    )
                )
            numbers = values.astype(np.float32) if stored == "float" else values
            frame[label] = numbers if dates is None else dates
    if declared:
        shown = "; ".join(declared if len(declared) <= 8 else [*declared[:8], "..."])
        emit(
            DataWarning(
                f"Codes that {name} declares as missing were read as missing: {shown}.",
                see=Section.FILES,
            )
        )
    labels = meta.variable_value_labels
    if undecoded:
        frame, labels = _decoded(frame, labels, name, encoding)
    stems = {label: re.sub(r"_duplicated\d+$", "", label) for label in frame.columns}
    return frame.rename(columns={new: old for new, old in stems.items() if old in stems}), labels


def _read_stored(
    path: Path, kind: str, name: str, member: str | int | None, encoding: str | None
) -> tuple[tuple[pd.DataFrame, Any], bool]:
    """The values as stored, pyreadstat's description of them, and whether text is still bytes."""
    import pyreadstat

    reader = getattr(pyreadstat, _FORMATS[kind].reader)
    options = {"disable_datetime_conversion": True}
    if kind == "SPSS":
        options["user_missing"] = True
    source: str | io.BytesIO = str(path)
    if kind == "SPSS portable":
        if encoding:
            raise DataError(f"{name} is {kind}, which has its own character set. Omit encoding.")
        return reader(source, **options), False
    if kind == "Stata":
        source = io.BytesIO(_widen_long_texts(path.read_bytes()))
    elif kind == "SAS transport":
        source = io.BytesIO(single_member(path.read_bytes(), name, member))
    elif not encoding:
        # These two record their encoding, at times wrongly. Real damage shows again below.
        with suppress(UnicodeError, pyreadstat.ReadstatError):
            return reader(source, **options), False
    return reader(source, encoding=_BYTES, **options), True


def _widen_long_texts(raw: bytes) -> bytes:
    """pyreadstat takes a Stata strL for UTF-8 whatever it is told, so give it each byte as that."""
    header = re.match(rb"<stata_dta><header><release>(\d+)</release><byteorder>([LM])SF", raw)
    if header is None:
        return raw
    order = "<" if header[2] == b"L" else ">"
    places, at_map = struct.Struct(f"{order}14Q"), raw.index(b"</header><map>") + 14
    offsets = places.unpack_from(raw, at_map)
    entry = struct.Struct(f"{order}3sI{'I' if header[1] == b'117' else 'Q'}BI")
    start = at = offsets[10] + len(b"<strls>")
    entries = []
    while raw.startswith(b"GSO", at):
        *head, size = entry.unpack_from(raw, at)
        text = raw[at + entry.size : at + entry.size + size].decode(_BYTES).encode()
        entries.append(entry.pack(*head, len(text)) + text)
        at += entry.size + size
    section = b"".join(entries)
    if not (growth := len(section) - (at - start)):
        return raw
    moved = places.pack(*offsets[:11], *(offset + growth for offset in offsets[11:]))
    return b"".join([raw[:at_map], moved, raw[at_map + places.size : start], section, raw[at:]])


def _mask_declared_missing(frame: pd.DataFrame, ranges: dict[str, Any]) -> list[str]:
    """Empty the cells that SPSS's rules call missing, and say which values they held."""
    declared = []
    for label, spans in ranges.items():
        column = frame[label]
        coded = np.any([column.between(span["lo"], span["hi"]) for span in spans], axis=0)
        if coded.any():
            declared.append(f"{listing(column[coded].unique())} in {label!r}")
            frame[label] = column.mask(coded)
    return declared


def _decoded(
    frame: pd.DataFrame, labels: Labels, name: str, encoding: str | None
) -> tuple[pd.DataFrame, Labels]:
    """The names, cells and labels, all in the one encoding that fits."""
    texts = {"the column names": list(frame.columns)}
    worded = [label for label, column in frame.items() if column.dtype.kind == "O"]
    texts |= {f"column {label!r}": frame[label].unique() for label in worded}
    texts |= {f"the labels of {c!r}": [*codes, *codes.values()] for c, codes in labels.items()}
    places = {
        text: place
        for place, found in texts.items()
        for text in found
        if isinstance(text, str) and not text.isascii()
    }
    raws = {text.encode(_BYTES): place for text, place in places.items()}
    meant = dict(zip(places, decode_values(raws, name=name, encoding=encoding), strict=True))

    def decode(value: Any) -> Any:
        return meant.get(value, value)

    for label in worded if meant else ():
        frame[label] = frame[label].map(decode)
    return frame.rename(columns=decode), {
        decode(label): {decode(code): decode(text) for code, text in codes.items()}
        for label, codes in labels.items()
    }
