"""Simulation studies: fit many cohorts from a design, and compare the results with its truth."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure._parallel import run_tasks
from bayescure._process import keeps_warning_filters, one_blas_thread
from bayescure._public import public
from bayescure.errors import (
    CureWarning,
    DataError,
    ModelError,
    check_choice,
    check_count,
    collecting,
    emit,
    suggest,
)
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.intervals import Interval
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.table import Table, table
from bayescure.simulation.design import Design
from bayescure.simulation.journal import Journal

Estimator: TypeAlias = str | Callable[[pd.DataFrame, int], Any]
Record: TypeAlias = dict[str, dict[str, Any]]
"""One replicate: for each estimator, its values, warnings, divergences and any failure."""

_NAMED = ("npmle", "mle", "map", "nuts", "laplace")
_STATISTICS = ["estimate", "se", "lower", "upper"]


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of `study`.

    Attributes
    ----------
    table
        Indexed by (estimator, quantity): the ``truth``; the estimates' ``mean``, ``bias``, ``sd``
        and ``rmse``; the ``mean_se``, the intervals' mean ``width`` and their ``coverage``; the
        Monte Carlo errors ``bias_mcse``, ``sd_mcse`` and ``coverage_mcse``; and the counts of
        ``fits``, of those among them with ``no_interval``, and of ``failures``.
    estimates
        Each replicate's ``estimate``, ``se``, ``lower`` and ``upper`` for each quantity.
    runs
        For each replicate and estimator, its ``failure`` (empty if none), its ``warnings`` and
        its number of ``divergences``.
    """

    table: Table
    estimates: pd.DataFrame
    runs: pd.DataFrame

    def _overview(self) -> Table:
        shown = ["truth", "bias", "sd", "mean_se", "coverage", "coverage_mcse", "failures"]
        return table(self.table[shown].round(3), self.table.attrs["caption"])

    def __repr__(self) -> str:
        return f"{self._overview().to_string()}\n{self.table.attrs['caption']}"

    def _repr_html_(self) -> str | None:
        return self._overview()._repr_html_()


def _fit(design: Design, estimator: Estimator, cohort: pd.DataFrame, seed: int) -> Any:
    if callable(estimator):
        return estimator(cohort, seed)
    model = design.model(cohort)
    if estimator in ("nuts", "laplace"):
        return model.fit(method=estimator, seed=seed, progress=False)
    return getattr(model, estimator)()


def _values(design: Design, fit: Any, prob: float) -> dict[str, list[float]]:
    whole = isinstance(fit, Posterior | Estimate)
    if not whole and not (isinstance(fit, pd.DataFrame) and set(_STATISTICS) <= set(fit)):
        raise ModelError(f"An estimator must return a fit or a table with {_STATISTICS}.")
    summary = (fit.summary(prob) if whole else fit)[_STATISTICS]
    names = [":".join(key) if isinstance(key, tuple) else key for key in summary.index]
    found = dict(zip(names, summary.to_numpy(float).tolist(), strict=True))
    for name, estimand in design.estimands.items() if whole else ():
        rows = estimand(fit, prob)
        if len(rows) != 1:
            raise ModelError(f"The estimand {name!r} must give one row, not {len(rows)}.")
        found[name] = rows[_STATISTICS].to_numpy(float)[0].tolist()
    return found


@keeps_warning_filters
def _replicate(
    design: Design, estimators: Mapping[str, Estimator], seed: int, prob: float, number: int
) -> Record:
    """Its random numbers depend on the study's seed and its own number, and nothing else."""
    for_data, for_fit = np.random.SeedSequence(seed, spawn_key=(number,)).spawn(2)
    cohort, record = design.simulate(for_data), {}
    for name, estimator in estimators.items():
        fit, failure = None, ""
        with collecting() as notes, one_blas_thread():
            try:
                fit = _fit(design, estimator, cohort.copy(), int(for_fit.generate_state(1)[0]))
            except (DataError, ModelError) as error:
                failure = str(error)
            if isinstance(fit, Estimate) and not fit.converged:
                failure = str(batch_of(fit).notes[0])
            record[name] = {
                "values": {} if failure else _values(design, fit, prob),
                "failure": failure,
                "warnings": " ".join(dict.fromkeys(map(str, notes))),
                "divergences": fit.divergences if isinstance(fit, Posterior) else None,
            }
    return record


def _agree(stored: Record, fresh: Record) -> bool:
    for name, run in fresh.items():
        old, new = (np.array(list(r["values"].values())) for r in (stored[name], run))
        # A sampler's draws differ from one kind of processor to another.
        slack = 1e-6 if run["divergences"] is None or not new.size else 0.5 * new[:, 1:2]
        if old.shape != new.shape or not np.allclose(old, new, atol=slack, equal_nan=True):
            return False
    return True


def _performance(rows: pd.DataFrame, truth: float, failures: int) -> dict[str, float]:
    error, count = rows["estimate"] - truth, len(rows)
    bounded = rows.dropna(subset=["lower", "upper"])
    coverage = ((bounded["lower"] <= truth) & (truth <= bounded["upper"])).mean()
    sd = error.std()
    return {
        "truth": truth,
        "mean": rows["estimate"].mean(),
        "bias": error.mean(),
        "sd": sd,
        "rmse": np.sqrt((error**2).mean()),
        "mean_se": rows["se"].mean(),
        "width": (bounded["upper"] - bounded["lower"]).mean(),
        "coverage": coverage,
        "bias_mcse": sd / np.sqrt(count),
        "sd_mcse": ((error - error.mean()) ** 2).std() / np.sqrt(count) / (2 * sd) if sd else 0.0,
        "coverage_mcse": np.sqrt(coverage * (1 - coverage) / max(len(bounded), 1)),
        "fits": count,
        "no_interval": count - len(bounded),
        "failures": failures,
    }


def _summarise(design: Design, records: list[Record], level: Interval) -> Study:
    every = [(number, *item) for number, record in enumerate(records) for item in record.items()]
    runs = pd.DataFrame(
        [(i, name, r["failure"], r["warnings"], r["divergences"] or 0) for i, name, r in every],
        columns=["replicate", "estimator", "failure", "warnings", "divergences"],
    )
    estimates = pd.DataFrame(
        [(i, name, key, *row) for i, name, run in every for key, row in run["values"].items()],
        columns=["replicate", "estimator", "quantity", *_STATISTICS],
    )
    rows, remarks = {}, []
    for name, own in runs.groupby("estimator", sort=False):
        failed, warned = own["failure"][own["failure"] != ""], (own["warnings"] != "").sum()
        if len(failed) == len(own):
            raise ModelError(f"Every fit by {name!r} failed. The first: {failed.iloc[0]}")
        if len(failed):
            remarks.append(f"{len(failed)} fits by {name} failed and are left out, not redrawn.")
        if warned:
            remarks.append(f"{warned} fits by {name} gave a warning.")
        found = dict(list(estimates[estimates["estimator"] == name].groupby("quantity")))
        for key in (key for key in design.truth if key in found):
            rows[name, key] = _performance(found[key], design.truth[key], len(failed))
    if remarks:
        emit(
            CureWarning(
                f"{' '.join(remarks)} The study's runs table has the reasons.", see=Section.NOTICES
            )
        )
    for key in design.truth.keys() - {key for _, key in rows}:
        hint = suggest(key, estimates["quantity"].unique())
        emit(
            CureWarning(
                f"No estimator gave {key!r}, which the design's truth names. {hint}",
                see=Section.NOTICES,
            )
        )
    index = pd.MultiIndex.from_tuples(list(rows), names=["estimator", "quantity"])
    caption = f"{len(records):,} simulated cohorts from {design.name}; {level.level} intervals."
    frame = pd.DataFrame(list(rows.values()), index)
    return Study(table(frame, " ".join([caption, *remarks])), estimates, runs)


@public
def study(
    design: Design,
    estimators: Estimator | Sequence[str] | Mapping[str, Estimator] = "npmle",
    *,
    replicates: int = 500,
    seed: int = 0,
    prob: float = 0.95,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Study:
    """Find the bias, spread and coverage of estimators over cohorts simulated from a design.

    Every estimator sees the same cohorts. A fit that is refused or does not converge is counted
    as a failure and left out. The results do not depend on the number of workers.

    Parameters
    ----------
    design
        A `Design`.
    estimators
        One or a list of ``"npmle"``, ``"mle"``, ``"map"``, ``"nuts"`` and ``"laplace"``, applied
        to the design's model; or a dict from your names to those or to functions. A function
        takes a cohort and a seed, and returns a fit, or a table like its summary.
    replicates, seed, prob
        The number of cohorts, the seed of them all, and the intervals' level.
    n_jobs
        joblib's number of workers. None defers to `joblib.parallel_config`, such as Dask's.
    checkpoint
        A file that keeps each finished replicate. The same call then resumes the study, or
        extends it to more replicates. A file from a different study is refused.
    progress
        Show progress on standard error.
    """
    if not isinstance(design, Design):
        raise ModelError("study takes a Design, such as bayescure.simulation.hou().")
    check_count("replicates", replicates, 2, most=1_000_000)
    check_count("seed", seed, 0)
    level = Interval(prob, "eti")
    if isinstance(estimators, str) or callable(estimators):
        estimators = {estimators if isinstance(estimators, str) else "estimator": estimators}
    named = dict(estimators) if isinstance(estimators, Mapping) else {e: e for e in estimators}
    if not named or not all(isinstance(name, str) for name in named):
        raise ModelError("Name the estimators: a list of methods, or a dict {'name': function}.")
    for estimator in (e for e in named.values() if not callable(e)):
        check_choice("estimator", estimator, _NAMED)
    identity = {"design": design.name, "estimators": list(named), "seed": int(seed), "prob": prob}
    journal, task = Journal(checkpoint, identity), partial(_replicate, design, named, seed, prob)
    if journal.records and not _agree(journal.records[0], task(0)):
        raise journal.refusal("has a first replicate that this design and code do not reproduce")
    remaining = range(len(journal.records), replicates)
    for record in run_tasks(
        task, remaining, description=design.name, n_jobs=n_jobs, progress=progress
    ):
        journal.add(record)
    return _summarise(design, journal.records[:replicates], level)
