"""`side_by_side`: several fits' coefficients in one table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayescure._public import public
from bayescure.errors import ModelError
from bayescure.results.batches.batch import HasBatch, batch_of
from bayescure.results.batches.combined import UNLIKE_COEFFICIENTS
from bayescure.results.kinds.average import Average
from bayescure.results.ratios import HAZARD_RATIO, ratio_of, ratios_of
from bayescure.results.table import Table, table
from bayescure.results.terms_by_name import Coefficient, coefficient_rows
from bayescure.results.verbs.summaries import Printed

_USUAL_BASELINES = {"Spline", "Piecewise", "Steps", "Weibull"}


def coefficients_of(result: HasBatch) -> list[Coefficient]:
    if isinstance(result, Average):
        raise ModelError(UNLIKE_COEFFICIENTS)
    return coefficient_rows(batch_of(result))


def _method_name(result: Any) -> str:
    if not isinstance(result, HasBatch):
        return getattr(result, "attrs", {}).get("method", "table")
    if isinstance(result, Average):
        return "average"
    if getattr(result, "settings", {}).get("algorithm") == "ghost":
        return "ghost"
    return "posterior" if batch_of(result).method == "nuts" else batch_of(result).method


def _baseline_name(result: HasBatch) -> str:
    specification = batch_of(result).problem.specification
    name = type(specification.baseline).__name__
    return f"{name} without cure" if specification.family == "none" else name


def result_names(results: Sequence[object], names: Sequence[str] | None) -> list[str]:
    """The names given or, by default, each result's method or baseline; numbered if they repeat."""
    if names is not None:
        if isinstance(names, str) or len(set(names)) != len(results):
            raise ModelError(f"names must be {len(results)} different names, one for each result.")
        return list(names)
    methods = [*map(_method_name, results)]
    baselines = [_baseline_name(result) for result in results if isinstance(result, HasBatch)]
    distinct = len(set(baselines)) == len(results) > 1
    if len(set(methods)) == 1 and distinct and not _USUAL_BASELINES.issuperset(baselines):
        return baselines
    return [
        name if methods.count(name) == 1 else f"{name} {methods[: i + 1].count(name)}"
        for i, name in enumerate(methods)
    ]


def unusual_parts(results: Sequence[Any]) -> set[str]:
    """The parts that some fit does not give as hazard ratios, and that so need their scale."""
    fits = (result for result in results if isinstance(result, HasBatch))
    scales = (ratios_of(problem) for fit in fits for problem in batch_of(fit).problems)
    return {p for each in scales for p, r in each.items() if p != "incidence" and r != HAZARD_RATIO}


def row_key(row: Coefficient, unusual: set[str]) -> tuple[str, ...]:
    """So that a time ratio never shares a row with a hazard ratio."""
    if row.part not in unusual:
        return row.key
    return row._replace(part=f"{row.part} ({ratio_of(row.problem, row.part, row.term).name()})").key


def _coefficient_table(result: Any, prob: float, exponentiate: bool, unusual: set[str]) -> Table:
    if isinstance(result, Printed):
        keys = [row_key(row, unusual) for row in coefficients_of(result)]
        summary = result.summary(prob, exponentiate)
        return summary.set_axis(pd.MultiIndex.from_tuples(keys, names=summary.index.names))
    if not isinstance(result, Table) or "exponentiate" not in result.attrs:
        raise ModelError(f"side_by_side takes fits, not {type(result).__name__}.")
    if (result.attrs["prob"], result.attrs["exponentiate"]) != (prob, exponentiate):
        raise ModelError("Give naive() the same prob and exponentiate as side_by_side.")
    return result.rename(index={p: f"{p} ({HAZARD_RATIO.name()})" for p in unusual}, level="part")


@public
def side_by_side(
    *results: Printed | Table,
    names: Sequence[str] | None = None,
    prob: float = 0.95,
    exponentiate: bool = False,
) -> Table:
    """Several fits' coefficients in one table, with columns (fit, statistic).

    Parameters
    ----------
    results
        Posteriors, estimates, pools, fits of competing risks, or the table that ``model.naive()``
        gives.
    """
    if not results:
        raise ModelError("side_by_side needs at least one fit.")
    unusual = unusual_parts(results)
    tables = {
        name: _coefficient_table(result, prob, exponentiate, unusual)
        for name, result in zip(result_names(results, names), results, strict=True)
    }
    if len({each.index.nlevels for each in tables.values()}) > 1:
        raise ModelError(
            "A fit of competing risks has coefficients for each cause. To set one beside a single "
            "fit, give that cause's own, fit[cause]."
        )
    statistics = ["estimate", "se", "lower", "upper"]
    frames = {name: pd.DataFrame(each[statistics]) for name, each in tables.items()}
    caption = " ".join(f"[{name}] {each.attrs['caption']}" for name, each in tables.items())
    cures = {batch_of(each).meaning_of_cure() for each in results if isinstance(each, HasBatch)}
    if len(cures) > 1:
        caption += f" The fits define cure differently: {'; '.join(sorted(cures))}."
    return table(pd.concat(frames, axis=1, sort=False), caption, prob=prob)
