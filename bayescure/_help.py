"""Arguments that many functions share, explained once, and put into each one's help."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

_Documented = TypeVar("_Documented")

SHARED = {
    "newdata": "The subjects' covariates, as a frame or a dict. By default, the analysed rows.",
    "times": "One time or several, in the outcome's unit.",
    "given": "Describe only those who are still event-free at this time.",
    "susceptible": "Describe only the uncured (susceptible): those who will have the event.",
    "new_group": (
        "Predict for a group that is not in the data, drawing its random effect from the "
        "distribution of the others'."
    ),
    "path": (
        "In place of ``newdata``: one subject's rows, with time-varying covariates. Each row holds "
        "from the time in the outcome's entry column until the next, and the first from the origin."
    ),
    "measure": '``"net"``, or ``"all-cause"`` to add the deaths of a model\'s `LifeTable`.',
    "expected_survival": (
        "For a model whose background hazard is a column: the general population's survival from "
        "the origin, or from ``given``, to each time. Its shape is (times,) or (subjects, times)."
    ),
    "population": (
        "The subjects to average over, in place of all those analysed: some rows of the data, a "
        "true or false for each row, or another cohort. Rows that have the outcome's entry column "
        "are weighted for delayed entry, and rows without it are taken as they are."
    ),
    "until": "The time, on the outcome's clock, after which nothing is counted.",
    "discount": "A yearly rate d, which weights time t years after the start by (1 + d)^-t.",
    "time_unit": "The outcome's unit, for a discount in a model without a `LifeTable`.",
    "prob": "The level of the intervals.",
    "interval": '``"eti"`` (equal-tailed) or, for a posterior, ``"hdi"`` (highest-density).',
    "exponentiate": "Give odds, hazard and time ratios in place of their logarithms.",
    "draws": "Return a posterior's draws, as an `xarray.DataArray`, in place of their summary.",
    "diagnostics": "Add each number's R-hat and effective sample sizes.",
    "posteriors": "The fits: one by one, as a list, or as a dict by name.",
    "fits": "The fits: one by one, as a list, or as a dict by name.",
    "names": "The fits' names; by default, their methods or their baselines.",
    "posterior": "What ``fit()`` gave: of one model, of competing risks, or pooled.",
    "result": "A fit of any kind.",
    "model": "A model, or a fit.",
    "data": "The subjects' rows: a pandas or Polars frame, or a dict of columns.",
    "outcome": "The `Outcome`, which names the columns of times and events.",
    "seed": "The seed of the random numbers.",
    "progress": "Show progress on standard error.",
    "ax": "The matplotlib axes to draw on; by default, those of a new figure.",
}

_HEADING = "Parameters\n----------\n"
_NEXT_SECTION = re.compile(r"\n\n(?=\w[\w ]*\n-{3,}\n)|\Z")


def _sections(text: str) -> tuple[str, str, str]:
    """A docstring's text before its parameters, their entries, and the text after."""
    before, heading, rest = text.partition(f"\n\n{_HEADING}")
    rest = rest if heading else text
    end = _NEXT_SECTION.search(rest)
    assert end is not None
    own, after = rest[: end.start()], rest[end.start() :]
    return (before, own, after) if heading else (own, "", after)


def explanations(item: Any) -> dict[str, str]:
    """The text under each name in a docstring's Parameters section."""
    entries = _sections(inspect.cleandoc(item.__doc__ or ""))[1]
    found = re.findall(r"^(\S.*)\n((?: .*\n?|\n)*)", entries, re.MULTILINE)
    return {name: " ".join(text.split()) for names, text in found for name in names.split(", ")}


def arguments_of(item: Any) -> list[str]:
    return [name for name in inspect.signature(item).parameters if name not in ("self", "cls")]


def complete(item: Any, texts: Mapping[str, str]) -> None:
    """Add an entry from ``texts`` for each argument that the docstring does not explain."""
    if not item.__doc__:  # As under python -OO.
        return
    known = explanations(item)
    before, own, after = _sections(inspect.cleandoc(item.__doc__))
    added = [
        f"{name}\n{textwrap.indent(textwrap.fill(texts[name], 88), '    ')}"
        for name in arguments_of(item)
        if name in texts and name not in known
    ]
    if added:
        entries = "\n".join(filter(None, [own, *added]))
        item.__doc__ = f"{before}\n\n{_HEADING}{entries}{after}"


def with_arguments_of(source: Any) -> Callable[[_Documented], _Documented]:
    """Explain the remaining arguments as another function or class does."""

    def decorate(item: _Documented) -> _Documented:
        complete(item, explanations(source))
        return item

    return decorate
