"""`Labels`: what plots and reports call the columns, their levels, the event and time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from bayescure._public import public
from bayescure.data import columns as cells
from bayescure.data.source import OMITS_COLUMNS
from bayescure.errors import DataError, ModelError, listing, suggest

_FACTOR = re.compile(r"(?:C\()?(?P<name>[^\[\](),]+?)(?:,.*?)?\)?(?:\[(?:T\.)?(?P<level>.*)\])?")


def _key(value: Any) -> str:
    """A level as text, so that 1, 1.0, True and a plan's "1" are one."""
    text = str(cells.label(value))
    return {"true": "1", "false": "0"}.get(text.casefold(), text)


@public
@dataclass(frozen=True, kw_only=True)
class Labels:
    """Words for plots and reports. Tables in Python keep the data's own names, to index by.

    Give it to a model as ``labels=``, or give a dict of these arguments.

    Parameters
    ----------
    time, unit, event
        The time axis, its unit and the event: ``"Weeks of gestation"``, ``"weeks"``, ``"loss"``.
    columns
        A label for each column.
    levels
        For a column, a label for each of its values.

    Examples
    --------
    >>> Labels(levels={"group": {0: "Control", 1: "Coumarin"}}).level("group", 1)
    'Coumarin'
    """

    time: str | None = None
    unit: str | None = None
    event: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    levels: dict[str, dict[Any, str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            levels = {c: {_key(k): v for k, v in each.items()} for c, each in self.levels.items()}
            words: list[Any] = [
                *self.columns.values(),
                *(v for each in levels.values() for v in each.values()),
            ]
        except AttributeError:
            words = [None]
        words += [text for text in (self.time, self.unit, self.event) if text is not None]
        if not all(isinstance(text, str) for text in words):
            raise ModelError(
                "Labels are text, as in Labels(time='Weeks', columns={'group': 'Drug'}, "
                "levels={'group': {0: 'Control', 1: 'Coumarin'}})."
            )
        object.__setattr__(self, "levels", levels)

    def column(self, name: str) -> str:
        """A column's label.

        Parameters
        ----------
        name
            The column's name in the data.
        """
        return self.columns.get(name, name)

    def level(self, name: str, value: Any) -> str:
        """The label of those whose column has a value.

        Parameters
        ----------
        name, value
            The column's name in the data, and one of its values.
        """
        return self.levels.get(name, {}).get(
            _key(value), f"{self.column(name)} = {cells.label(value)}"
        )


def read_labels(given: Any) -> Labels:
    if given is None or isinstance(given, Labels):
        return given or Labels()
    valid = [each.name for each in fields(Labels)]
    if not isinstance(given, Mapping):
        raise ModelError(
            f"labels must be bayescure.Labels, or a dict with any of {listing(valid)}."
        )
    for key in given.keys() - set(valid):
        raise ModelError(f"Unknown key {key!r} in labels. {suggest(key, valid)}")
    return Labels(**given)


def check_labels(labels: Labels, frame: pd.DataFrame) -> None:
    if frame.attrs.get(OMITS_COLUMNS):  # They were checked when it was whole.
        return
    for name in {*labels.columns, *labels.levels} - set(map(str, frame.columns)):
        raise DataError(
            f"labels has {name!r}, which is not a column. {suggest(name, frame.columns)}"
        )
    for name, levels in labels.levels.items():
        present = {_key(value) for value in cells.plain(cells.find(frame, name)).dropna().unique()}
        if present.isdisjoint(levels):
            raise DataError(
                f"labels has the levels {listing(levels)} for {name!r}, whose values are "
                f"{listing(sorted(present))}."
            )


def versus_label(
    labels: Labels, column: str, value: Any, reference: Any, *, named: bool = True
) -> str:
    """For a contrast of two values. Bare values have the column's name in front, if ``named``."""
    levels = labels.levels.get(column, {})
    if _key(value) in levels and _key(reference) in levels:
        return f"{levels[_key(value)]} vs {levels[_key(reference)]}"
    if named or column in labels.columns:
        return f"{labels.column(column)} {value} vs {reference}"
    return f"{value} vs {reference}"


def term_label(labels: Labels, term: str) -> str:
    """For a coefficient such as "stage[T.II]" or "group:age". Any transform stays as written."""

    def factor(text: str) -> str:
        found = _FACTOR.fullmatch(text)
        if found is None or not (found["name"] in labels.columns or found["name"] in labels.levels):
            return text
        name, levels = found["name"], labels.levels.get(found["name"], {})
        if found["level"] is not None:
            said = levels.get(_key(found["level"]), found["level"])
            return f"{labels.column(name)}: {said}"
        return (
            f"{levels['1']} vs {levels['0']}"
            if levels.keys() == {"0", "1"}
            else labels.column(name)
        )

    parts = term.split(":")
    named = [*map(factor, parts)]
    return term if named == parts else " × ".join(named)
