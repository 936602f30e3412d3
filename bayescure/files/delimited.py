"""Split delimited text into a grid of cells.

The standard library's reader is used rather than pandas', which pads short rows in silence
and does not tell which line a row came from. `plain_text` has a quicker way for regular files.
"""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.errors import DataError, DataWarning, emit
from bayescure.files.cells import tidy
from bayescure.files.grid import Grid, as_columns
from bayescure.files.plain_text import split_plain
from bayescure.files.written_columns import Notation

# The comma loses a tie, since it also turns up inside names and numbers.
_SEPARATORS = ("\t", ";", "|", ",")
_DECLARATION = re.compile(r'"?sep=([^\n"])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_MOST_CELLS_PER_FIELD = 50
"""No table is this ragged, and padding every row to one stray long line could fill the memory."""


def split_delimited(text: str, *, name: str, separator: str | None, decimal: str | None) -> Grid:
    """The cells of ``text``, each row labelled with the line that it starts on."""
    if declared := _DECLARATION.match(text):
        separator, text = separator or declared.group(1), text[declared.end() :]
    if re.match(r"\s*[{<]", text) and text.rstrip()[-1:] in ("}", ">"):
        raise DataError(f"{name} holds JSON, HTML or XML, not a table. Export the data as CSV.")
    separator = separator or _detect_separator(text)
    if plain := split_plain(text, separator):
        columns, lines = plain
        index = pd.Index(lines, name="line", copy=False)
        widths = np.broadcast_to(len(columns), len(lines))
        grid = Grid.of(name, columns, index, Notation(decimal, separator), widths)
        _warn_if_cut(text, grid)
        return grid
    if separator == " ":
        text = "\n".join(line.strip(" ") for line in text.split("\n"))
    elif '" ' in text:
        # The strict reader, which catches an unclosed quote, allows no space after a closed one.
        field = rf'("[^"]*(?:""[^"]*)*")(?: +(?={re.escape(separator)}|$))?'
        with suppress(DataError):
            return _split(text, name, Notation(decimal, separator))
        text = re.sub(field, r"\1", text, flags=re.MULTILINE)
    return _split(text, name, Notation(decimal, separator))


def _detect_separator(text: str) -> str:
    """The separator that cuts the most lines into the same number of fields."""
    lines = [line for line in text[:1_000_000].split("\n", 200)[:200] if line.strip()]

    def agreement(separator: str) -> int:
        widths: Counter[int] = Counter()
        sample = (line.strip(" ") for line in lines)
        with suppress(csv.Error):
            for row in csv.reader(sample, delimiter=separator, skipinitialspace=True):
                widths[len(row)] += len(row) > 1
        return max(widths.values(), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if 2 * scores[best] < len(lines) and agreement(" ") > max(len(lines) / 2, scores[best]):
        return " "
    return best if scores[best] else ","


def _split(text: str, name: str, notation: Notation) -> Grid:
    separator = notation.separator or ","
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    # One flat list: a million row lists would keep the garbage collector busy.
    fields: list[str] = []
    counts, ends = [], [0]
    try:
        for row in reader:
            fields += row
            counts.append(len(row))
            ends.append(reader.line_num)
    except csv.Error as error:
        start = text.split("\n", ends[-1] + 1)[ends[-1]][:40]
        raise DataError(
            f"Line {ends[-1] + 1} of {name} ({start!r}) has a quote that is not closed where its "
            f"field ends, or an overlong field ({error}). Mend the quotes, or export the file "
            "again if it was cut short."
        ) from None
    widths, starts = np.array(counts, dtype=int), np.array(ends[:-1], dtype=int) + 1
    widest = int(widths.max(initial=0))
    _check_line_breaks(text, starts, np.array(ends[1:]), widths, separator, name)
    starts, widths = starts[widths > 0], widths[widths > 0]
    if widest * len(widths) > max(_MOST_CELLS_PER_FIELD * len(fields), 10**6):
        raise DataError(
            f"Line {starts[widths.argmax()]} of {name} has {widest:,} fields, far more than the "
            "other lines. Mend or delete it."
        )
    cells = np.full((len(widths), widest), "", dtype=object)
    cells[np.arange(widest) < widths[:, None]] = np.array(
        list(map(str.strip if text.isascii() else tidy, fields)), dtype=object
    )
    grid = Grid.of(name, as_columns(cells), pd.Index(starts, name="line"), notation, widths)
    _warn_if_cut(text, grid)
    return grid


def _check_line_breaks(
    text: str, starts: np.ndarray, ends: np.ndarray, widths: np.ndarray, separator: str, name: str
) -> None:
    """Two stray quotes, such as ditto marks, would swallow the rows between them."""
    spanning = np.flatnonzero((ends > starts) & (widths > 1))
    lines = text.split("\n") if len(spanning) else []
    for row in spanning:
        within = lines[starts[row] - 1 : ends[row]]
        if all(line.count(separator) >= widths[row] - 1 for line in within if line.strip()):
            raise DataError(
                f"A quote on line {starts[row]} of {name} ({within[0][:40]!r}) runs on to line "
                f"{ends[row]}, joining what look like separate rows. Remove the stray quotes, "
                "or the line break if it is one cell."
            )


def _warn_if_cut(text: str, grid: Grid) -> None:
    """A file cut just after a separator has the right number of fields."""
    if len(grid.index) < 3 or not text.endswith(grid.notation.separator or ","):
        return
    if grid.filled[:-1, -1].all() and grid.filled[-1].any():
        emit(
            DataWarning(
                f"{grid.place(-1)} stops before its last value, which was read as missing. "
                "Check that the file was not cut short.",
                see=Section.FILES,
            )
        )
