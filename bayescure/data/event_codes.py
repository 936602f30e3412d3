"""Reading the column that says whether each exit was the event."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.data import columns
from bayescure.data.misspellings import essence
from bayescure.errors import CureWarning, DataError, DataWarning, listing

_TRUTH = {"true": 1, "yes": 1, "y": 1, "t": 1, "false": 0, "no": 0, "n": 0, "f": 0}
_UNKNOWN = re.compile(
    r".*\b(unknown|unk|missing|undetermined|unclear|unspecified|refused|blank|pending)\b.*"
    r"|(not|don'?t|do not) (known?|recorded|reported|available|stated|assessed|done|evaluable)"
    r"|n[/.]?[akd]\.?|nan|null|u|[?.\-]+"
)
_UNKNOWN_NUMBER = re.compile(r"-\d+|9|[789]{2,}")
_FLAGS_CENSORING = re.compile(r"cnsr|censor|(^|[\W_])cens($|[\W_\d])", re.IGNORECASE)
_NEGATED = re.compile(r"(un|not|non)[\W_]?cens", re.IGNORECASE)
_NO_EVENT = re.compile(
    r"cens|alive|ongoing|none|no event|event.free|lost to|ltfu|withdr|drop|emigrat"
    r"|end of (study|follow)",
    re.IGNORECASE,
)
_FLAGS_EVENT = re.compile(r"event|death|died|dead|relapsed?|failed|failure", re.IGNORECASE)


@dataclass(frozen=True)
class Code:
    """One value of the event column."""

    column: Any
    value: Any

    def __str__(self) -> str:
        return f"{self.column} = {self.value!r}"


@dataclass(frozen=True)
class Events:
    flags: pd.Series
    """1.0 for an event, 0.0 for none and NaN where the cell is missing."""
    censoring: pd.Categorical
    """Each row's `Code`, where that is taken as censoring and the column is not plainly yes/no."""
    notes: list[CureWarning]


def _code(cell: Any) -> Any:
    """A cell as it is compared: "1", 1.0 and "Yes" are one code."""
    try:
        number = np.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except (TypeError, ValueError):
        number = np.nan
    text = str(cell).strip().casefold()
    return _TRUTH.get(text, text) if np.isnan(number) else number


def _looks_unknown(code: Any, codes: list[Any]) -> bool:
    if isinstance(code, str):
        return bool(_UNKNOWN.fullmatch(code))
    # The 9 of a column that runs from 1 to 9 is a code like the others.
    return bool(_UNKNOWN_NUMBER.fullmatch(f"{code:g}")) and not (code == 9 and 8 in codes)


def read_events(column: pd.Series, event_value: tuple[Any, ...] | None, *, flips: bool) -> Events:
    """With ``flips`` the column flags censoring, and 0 is the event."""
    column, name = columns.plain(column), str(column.name)
    index, distinct = pd.factorize(column.to_numpy())
    codes, labels = [_code(cell) for cell in distinct], [*map(columns.label, distinct)]
    shown, notes = listing(sorted(labels, key=str)), _misnamed(name, event_value, flips)
    is_plain = event_value is None and not flips
    wanted = [1.0 - flips] if event_value is None else [*map(_code, event_value)]
    flags = [float(code in wanted) for code in codes]
    if is_plain:
        columns.refuse(
            column,
            np.isin(index, [i for i, code in enumerate(codes) if code not in (0, 1)]),
            f"has the values {shown}, so it is not plainly 0/1, true/false or yes/no,",
            "Say which code is the event with event_value=; other codes count as censored.",
        )
    elif codes and not any(flags):
        what = "0, which is the event" if flips else f"event_value {listing(event_value or ())}"
        raise DataError(
            f"There are no events: column {name!r} never holds {what}. Its values are {shown}."
        )
    text = [i for i, code in enumerate(codes) if isinstance(code, str)]
    if len(text) < len(codes) and not any(isinstance(code, str) for code in wanted):
        columns.refuse(
            column,
            np.isin(index, text),
            f"has text among its numeric codes ({listing(distinct[text], 3)})",
            "Correct those cells or leave them empty.",
        )
    spellings = {essence(code) for code in wanted if isinstance(code, str)}
    mistyped = [i for i in text if not flags[i] and essence(codes[i]) in spellings]
    columns.refuse(
        column,
        np.isin(index, mistyped),
        f"has {listing(distinct[mistyped], 3)}, an event's code but for spaces or punctuation,",
        "It would count as censored. Spell each code one way.",
    )
    if absent := [value for value in event_value or () if _code(value) not in codes]:
        notes.append(
            DataWarning(
                f"Column {name!r} never holds event_value {listing(absent)}. Its values are "
                f"{shown}. Check the spelling, or remove it from event_value.",
                see=Section.EVENT_CODES,
            )
        )
    others = [] if is_plain else [i for i in np.argsort([*map(str, labels)]) if not flags[i]]
    if unknown := [i for i in others if _looks_unknown(codes[i], codes)]:
        notes.append(
            DataWarning(
                f"Column {name!r} has {listing(labels[i] for i in unknown)} in "
                f"{np.isin(index, unknown).sum():,} rows. That looks like a code for an unknown "
                "status, yet counts as event-free up to the row's time. If it is unknown, make "
                f"those cells empty and pass {syntax.setting('missing', 'drop')}; if not, give "
                "them a censoring code.",
                see=Section.EVENT_CODES,
            )
        )
    places = np.full(len(codes) + 1, -1)
    places[others] = np.arange(len(others))
    return Events(
        pd.Series(np.array([*flags, np.nan])[index], column.index, name=column.name),
        pd.Categorical.from_codes(
            places[index], pd.Index([Code(name, labels[i]) for i in others], dtype=object)
        ),
        notes,
    )


def censoring_code(column: pd.Series, event_value: tuple[Any, ...] | None, *, flips: bool) -> Any:
    """A code for "no event" that suits this column, and is not another cause's."""
    cells = column.dropna().unique()
    wanted = [*map(_code, event_value)] if event_value else [1.0 - flips]
    others = [cell for cell in cells if _code(cell) not in wanted]
    plain = [cell for cell in others if _code(cell) == float(flips) or _NO_EVENT.match(str(cell))]
    if plain or (flips and others):
        return (plain or others)[0]
    if column.dtype.kind == "b":
        return not wanted[0]
    if all(isinstance(code, float) for code in wanted):
        number = next(n for n in range(int(flips), 99) if n not in [*map(_code, cells), *wanted])
        return str(number) if isinstance(cells[0], str) else number
    return "censored"


def other_causes(codes: Sequence[Code]) -> list[str]:
    """Those of the censoring codes that may be events of another kind, as they are printed.

    One code alone is taken for plain censoring, as in a status of 1 and 2.
    """
    if len(codes) < 2:
        return []
    cells = {str(code): str(code.value) for code in codes}
    return [text for text, cell in cells.items() if _code(cell) != 0 and not _NO_EVENT.match(cell)]


def _misnamed(name: str, event_value: tuple[Any, ...] | None, flips: bool) -> list[CureWarning]:
    flags_censoring = _FLAGS_CENSORING.search(name) and not _NEGATED.search(name)
    if not flips and event_value is None and flags_censoring:
        message = (
            f"Column {name!r} is read with 1 as the event, but its name says that it flags "
            f"censoring. If so, write {syntax.outcome(censored=name)}; if 1 is the event, say so "
            f"with {syntax.setting('event_value', 1, 'outcome')}."
        )
        return [DataWarning(message, see=Section.EVENT_CODES)]
    if flips and not flags_censoring and (_FLAGS_EVENT.fullmatch(name) or _NEGATED.search(name)):
        message = (
            f"Column {name!r} is read with 0 as the event, but its name says that it flags the "
            f"event. If so, write {syntax.setting('event', name, 'outcome')}; if 0 is the event, "
            f"add {syntax.setting('event_value', 0)} to that."
        )
        return [DataWarning(message, see=Section.EVENT_CODES)]
    return []
