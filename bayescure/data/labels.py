"""`Labels`: what plots and reports call the columns, their levels, the event and time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from bayescure._public import public
from bayescure.data import columns as cells
from bayescure.data.source import OMITS_COLUMNS
from bayescure.errors import DataError, ModelError, listing, suggest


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
    units
        For a continuous column, what its ratios are per: ``{"age": "year"}``.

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
    units: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            levels = {c: {_key(k): v for k, v in each.items()} for c, each in self.levels.items()}
            words: list[Any] = [
                *self.columns.values(),
                *self.units.values(),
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has no units."""
        vars(self).update({"units": {}} | state)

    def column(self, name: str) -> str:
        """A column's label.

        Parameters
        ----------
        name
            The column's name in the data.
        """
        return distinct(self.columns).get(name, name)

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


def value_label(labels: Labels, name: str, value: Any) -> str:
    """Of one of a column's values, without the column."""
    return distinct(labels.levels.get(name, {})).get(_key(value), str(cells.label(value)))


def group_label(labels: Labels, name: str, value: Any) -> str:
    """Such as "Smoker = Yes"."""
    return f"{labels.column(name)} = {value_label(labels, name, value)}"


def versus_label(labels: Labels, name: str, value: Any, reference: Any) -> str:
    """Such as "Smoker: Yes vs No"."""
    pair = (value_label(labels, name, each) for each in (value, reference))
    return f"{labels.column(name)}: {' vs '.join(pair)}"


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
    for name in {*labels.columns, *labels.levels, *labels.units} - set(map(str, frame.columns)):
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


def time_in_words(labels: Labels, time: float) -> str:
    """With its unit, and three significant digits; but a time such as 365.25 stays whole."""
    if math.isinf(time) or time % 0.25 == 0:
        digits = f"{time:,.10g}"
    else:
        digits = f"{time:,.0f}" if time >= 100 else f"{time:.3g}"
    return f"{digits} {labels.unit}" if labels.unit else f"time {digits}"


def distinct(labels: Mapping[Any, str]) -> dict[Any, str]:
    """The same labels, but that those which repeat have their keys after them."""
    counts = Counter(labels.values())
    return {key: f"{text} ({key})" if counts[text] > 1 else text for key, text in labels.items()}
