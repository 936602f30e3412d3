"""A contrast's means, differences and ratios laid out as rows, for one group or several."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure.data.design_columns import interacting
from bayescure.results import description
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.intervals import IDENTITY, LOG, Interval, Scale
from bayescure.results.estimands.contrasts import Contrast, Means

BETWEEN_GROUPS = {"difference": "difference of differences", "ratio": "ratio of ratios"}
"""The quantity that compares each kind of effect between two subgroups."""


class _Block(NamedTuple):
    quantity: str
    group: str
    levels: list[str]
    values: np.ndarray
    """Of shape (draws, levels, times)."""
    scale: Scale


def _within(asked: Contrast, estimand: str, group: str, means: Means) -> list[_Block]:
    variable, (reference, *others) = asked.variable, asked.values
    settings = [f"{variable} = {value}" for value in asked.values]
    against, values = [f"{value} vs {reference}" for value in others], means.values
    with np.errstate(invalid="ignore", divide="ignore"):  # No risk yet in the reference.
        return [
            _Block(estimand, group, settings, values, means.scale),
            _Block("difference", group, against, values[:, 1:] - values[:, :1], IDENTITY),
            _Block("ratio", group, against, values[:, 1:] / values[:, :1], LOG),
        ]


def _between(block: _Block, first: _Block) -> _Block:
    with np.errstate(invalid="ignore", divide="ignore"):
        values = block.values / first.values if block.scale is LOG else block.values - first.values
    group = f"{block.group} vs {first.group}"
    return _Block(BETWEEN_GROUPS[block.quantity], group, block.levels, values, block.scale)


def _blocks(asked: Contrast, estimand: str, means: dict[str, Means]) -> list[_Block]:
    first, *others = each = [_within(asked, estimand, *own) for own in means.items()]
    comparisons = [_between(other[k], first[k]) for k in (1, 2) for other in others]
    return [*(block for own in each for block in own), *comparisons]


def has_interaction(batch: Batch, variable: str, column: str) -> bool:
    designs = (design for problem in batch.problems for design in problem.designs.values())
    return any(column in interacting(design, variable) for design in designs)


def _of_subgroups(asked: Contrast, by: list[str]) -> str:
    if not by:
        return ""
    words = " Each group is standardised to its own subjects, and the last rows compare groups."
    batch, variable = asked.batch, asked.variable
    lacking = [c for c in by if c != variable and not has_interaction(batch, variable, c)]
    if lacking:
        words += (
            f" The model has no interaction of {variable} with {' or '.join(lacking)}, so the "
            "comparison is no test of effect modification, unless the groups are made from a "
            f"covariate that has one. For that, add {variable}:{lacking[0]} to the formula."
        )
    return words


def _caption(asked: Contrast, means: Means, by: list[str]) -> str:
    batch, words = asked.batch, means.words
    if batch.cause_names and asked.cause is None:
        words += " The event is that of any cause; for one of them, give cause=."
    words += description.outside_events(batch.problems, means.times)
    words += description.net_of_causes(batch)
    if batch.problem.cohort.subjects is not None:
        words += " Each value is held throughout, with the other covariates as at entry."
    return (
        words + asked.population.words + _of_subgroups(asked, by) + description.weighted_for(batch)
    )


def laid_out(
    asked: Contrast,
    estimand: str,
    means: dict[str, Means],
    by: list[str],
    level: Interval,
    *,
    draws: bool,
) -> Any:
    """The table, or the draws. One time, given as a number, has no column."""
    batch, blocks, first = asked.batch, _blocks(asked, estimand, means), next(iter(means.values()))
    keys = pd.DataFrame(
        [(block.quantity, block.group, name) for block in blocks for name in block.levels],
        columns=["quantity", "group", "level"],
    )
    keys = keys if by else keys.drop(columns="group")
    together, caption = np.hstack([block.values for block in blocks]), _caption(asked, first, by)
    if draws:
        coords = {"quantity": keys.pop("quantity").tolist(), "time": first.times}
        found = batch.as_draws(together, coords, caption)
        found = found.assign_coords(
            {name: ("quantity", own.tolist()) for name, own in keys.items()}
        )
        return found if np.ndim(asked.time) else found.squeeze("time", drop=True)
    summaries = [batch.summarise(block.values, block.scale, level) for block in blocks]
    frame = keys.iloc[np.repeat(np.arange(len(keys)), len(first.times))].set_index("quantity")
    if np.ndim(asked.time):
        frame["time"] = np.tile(first.times, len(keys))
    for name in summaries[0]:
        frame[name] = np.concatenate([summary[name].ravel() for summary in summaries])
    frame = frame.assign(**batch.diagnostics(together.reshape(len(together), -1)))
    found = batch.table(frame, caption, level, asked.given, first.all_cause)
    found.attrs |= {"variable": asked.variable, "values": asked.values, "cause": asked.cause}
    return found
