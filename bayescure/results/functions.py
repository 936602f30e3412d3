"""Functions that make or combine results."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescure.core.fits import Sample
from bayescure.errors import DataError, ModelError
from bayescure.results import storage
from bayescure.results.base import Result
from bayescure.results.batch import batch_of
from bayescure.results.description import meaning_of_cure
from bayescure.results.estimate import Estimate
from bayescure.results.posterior import Posterior
from bayescure.results.table import Table, table


def load(path: str | os.PathLike[str]) -> Posterior | Estimate:
    """Open a fit that ``save`` wrote. A damaged or newer file raises `DataError`."""
    fit, saved = storage.read(path)
    result = Posterior(fit) if isinstance(fit, Sample) else Estimate(fit)
    if not np.allclose(batch_of(result).coefficients()[1][: len(saved)], saved, equal_nan=True):
        raise DataError(f"{path} is damaged: its parameters do not give its coefficients.")
    return result


def result_names(results: Sequence[object], names: Sequence[str] | None) -> list[str]:
    """The names given or, by default, each result's method, numbered where they repeat."""
    if names is not None:
        if isinstance(names, str) or len(set(names)) != len(results):
            raise ModelError(f"names must be {len(results)} different names, one for each result.")
        return list(names)
    found = []
    for result in results:
        settings = getattr(result, "settings", None) or getattr(result, "attrs", {})
        method = settings.get("method", "prior" if isinstance(result, Result) else "table")
        method = "ghost" if settings.get("algorithm") == "ghost" else method
        found.append("posterior" if method == "nuts" else method)
    return [
        name if found.count(name) == 1 else f"{name} {found[: i + 1].count(name)}"
        for i, name in enumerate(found)
    ]


def side_by_side(
    *results: Result | Table,
    names: Sequence[str] | None = None,
    prob: float = 0.95,
    exponentiate: bool = False,
) -> Table:
    """Several fits' coefficients in one table, with columns (fit, statistic).

    Parameters
    ----------
    results
        Posteriors, estimates, or the table that ``model.naive()`` gives.
    names
        The fits' names; by default their methods.
    prob, exponentiate
        As for ``summary``.
    """
    if not results:
        raise ModelError("side_by_side needs at least one fit.")
    tables = {}
    for name, result in zip(result_names(results, names), results, strict=True):
        if isinstance(result, Result):
            tables[name] = result.summary(prob, exponentiate)
        elif not isinstance(result, Table) or "exponentiate" not in result.attrs:
            raise ModelError(f"side_by_side takes fits, not {type(result).__name__}.")
        elif (result.attrs["prob"], result.attrs["exponentiate"]) != (prob, exponentiate):
            raise ModelError("Give naive() the same prob and exponentiate as side_by_side.")
        else:
            tables[name] = result
    statistics = ["estimate", "se", "lower", "upper"]
    frames = {name: pd.DataFrame(each[statistics]) for name, each in tables.items()}
    caption = " ".join(f"[{name}] {each.attrs['caption']}" for name, each in tables.items())
    cures = {meaning_of_cure(batch_of(r).problem) for r in results if isinstance(r, Result)}
    if len(cures) > 1:
        caption += f" The fits define cure differently: {'; '.join(sorted(cures))}."
    return table(pd.concat(frames, axis=1, sort=False), caption, prob=prob)
