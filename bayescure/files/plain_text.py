"""The quick way to split delimited text, for a file that leaves no room for interpretation.

Every filled line must have the same number of fields, and every quote must enclose a whole field
on one line. Any other file is declined, for `delimited` to read or to say what is wrong with it.
"""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayescure.files.cell_arrays import tidy_column
from bayescure.files.cells import BLANKS
from bayescure.files.text import find_any

_BLOCK = 2**22
"""In characters: enough that Arrow's cost for each call is small, and little memory to copy."""


def split_plain(text: str, separator: str) -> tuple[list[pa.ChunkedArray], np.ndarray] | None:
    """The columns of tidy cells, and the number of each row's line."""
    if separator == " " or not separator.isascii():
        return None
    tables: list[pa.Table] = []
    lines, passed = [], 0
    for block in _blocks(text):
        newlines = np.frombuffer(block, np.uint8) == ord("\n")
        filled = np.arange(count := int(np.count_nonzero(newlines)))
        if count < len(block):
            width = tables[0].num_columns if tables else _width(block, separator)
            if (table := _table(block, separator, width)) is None or _has_long_line(block):
                return None
            if len(table) < count:
                filled = filled[np.diff(np.flatnonzero(newlines), prepend=-1) > 1]
            if len(table) != len(filled):
                return None
            tables.append(table)
            lines.append(filled + (passed + 1))
        passed += count
    if not tables:
        return None
    columns = pa.concat_tables(tables).columns
    blanks = BLANKS.replace("\n", "").replace(separator, "")
    if not text.isascii() or find_any(text, blanks) is not None:
        del tables, table
        for at, column in enumerate(columns):
            columns[at] = tidy_column(column)
    return columns, np.concatenate(lines)


def _blocks(text: str) -> Iterator[bytes]:
    """Whole lines, a few at a time, so that there is never a second copy of the text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        block = text[start:end].encode()
        yield block if block.endswith(b"\n") else block + b"\n"
        start = end


def _has_long_line(block: bytes) -> bool:
    """Whether a field might be longer than the `csv` module takes."""
    step = csv.field_size_limit() // 2
    return any(block.find(b"\n", at, at + step) < 0 for at in range(0, len(block), step))


def _width(block: bytes, separator: str) -> int:
    pieces = io.BytesIO(block.lstrip(b"\n")).readline().split(b'"')
    return sum(outside.count(separator.encode()) for outside in pieces[::2]) + 1


def _table(block: bytes, separator: str, width: int) -> pa.Table | None:
    if b'"' in block:
        ending = rf"\x{ord(separator):02x}\n"
        fields = rf'^(?:(?:"(?:[^"\n]|"")*"|[^"{ending}]*)[{ending}])*$'
        if not pc.match_substring_regex(pa.scalar(block), fields).as_py():
            return None
    names = [str(at) for at in range(width)]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block)),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
