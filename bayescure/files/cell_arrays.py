"""The rules of `cells`, applied by Arrow to a whole column at once."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescure.files.cells import (
    ANY_MISSING,
    BLANKS,
    EITHER_WAY,
    tidy,
)


def tidy_column(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Every cell made `tidy`."""
    if truths(pc.string_is_ascii(cells)).all():
        return pc.ascii_trim(cells, BLANKS)
    distinct = cells.unique()
    tidied = pa.array(map(tidy, distinct.to_pylist()), cells.type)
    return pc.take(tidied, pc.index_in(cells, distinct))


def truths(flags: pa.ChunkedArray | pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's."""
    return flags.to_numpy(zero_copy_only=False)


def missing_among(cells: pa.ChunkedArray | pa.Array) -> np.ndarray:
    """`is_missing` of every cell."""
    return truths(pc.is_in(pc.ascii_lower(cells), pa.array(ANY_MISSING, cells.type)))


def plain_numbers(cells: pa.ChunkedArray, mark: str) -> tuple[np.ndarray, set[str]] | None:
    """The fast path: numbers with one decimal mark, not all of which could group thousands.

    Also gives that mark, if any cell has it.
    """
    values, start, marked, proven = np.empty(len(cells)), 0, False, False
    for chunk in cells.chunks:
        if (numbers := _floats(chunk, mark)) is None:
            return None
        values[start : start + len(chunk)] = numbers
        start += len(chunk)
        if not proven and (points := having(chunk, mark)).any():
            numbers_with_mark = chunk.filter(points & ~np.isnan(numbers))
            marked |= len(numbers_with_mark) > 0
            proven = not all(
                _either_way(part) for part in (numbers_with_mark[:200], numbers_with_mark)
            )
    return (values, {mark} if marked else set()) if proven or not marked else None


def _either_way(cells: pa.Array) -> bool:
    return bool(truths(pc.match_substring_regex(cells, f"^{EITHER_WAY.pattern}$")).all())


def having(cells: pa.Array, mark: str) -> np.ndarray:
    """Which cells hold that character."""
    data = cells.buffers()[2]
    if data is None or mark.encode() not in data.to_pybytes():  # Much the quicker search.
        return np.zeros(len(cells), dtype=bool)
    return truths(pc.match_substring(cells, mark))


def _floats(cells: pa.Array, mark: str) -> np.ndarray | None:
    """Correctly rounded numbers, NaN where missing; or None if a cell is neither."""

    def cast(text: pa.Array) -> np.ndarray | None:
        if mark == ",":
            text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
        try:
            numbers = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        return numbers if np.isnan(numbers).sum() == text.null_count else None

    def present(text: pa.Array) -> pa.Array:
        return _without(text, missing_among(text))

    # Arrow is slow to fail, so the first cells are tried alone.
    if cast(cells[:200]) is not None and (numbers := cast(cells)) is not None:
        return numbers
    return None if cast(present(cells[:200])) is None else cast(present(cells))


def _without(cells: Any, missing: np.ndarray) -> Any:
    # Not pc.if_else, which garbles a slice of strings in some releases of Arrow.
    return cells.take(pa.array(np.arange(len(cells)), mask=missing)) if missing.any() else cells


def text_or_missing(cells: pa.ChunkedArray, missing: np.ndarray) -> Any:
    """In the installed pandas' own type for text."""
    text = _without(cells, missing).to_pandas()
    return np.where(text.isna(), np.nan, text) if text.dtype == object else text.array
