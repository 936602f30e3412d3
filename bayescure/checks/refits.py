"""Sampling a result again, with a change to each of its models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from bayescure.bayes.engine import DEFAULT_DRAWS, sample
from bayescure.bayes.nuts import SHORT_WARM_UP, WARM_UP
from bayescure.core.fits import Group
from bayescure.core.problem import Problem
from bayescure.errors import ModelError
from bayescure.results.batches.batch import HasBatch, batch_of, population_of
from bayescure.results.functions import result_of
from bayescure.results.kinds.average import Average
from bayescure.results.kinds.fit import Fit
from bayescure.results.kinds.posterior import Posterior

Change: TypeAlias = Callable[[str, Problem], Problem | None]
"""From a cause, empty if there is none, and its problem to another; None keeps its fit."""
_LARGE = 3000
"""From so many rows a refit takes seconds, and is first tried with half of the draws."""


class _Pending(NamedTuple):
    problem: Problem
    settings: dict[str, Any]


def require_posterior(result: Any, caller: str) -> None:
    """Refuse what cannot be sampled again under other priors."""
    if isinstance(result, Average):
        raise ModelError(
            f"{caller} is about one model's priors, and the averaged models have different "
            "parameters and weights that depend on them. Give it one of the .fits."
        )
    if not (isinstance(result, Fit) and batch_of(result).has_draws):
        raise ModelError(
            f"{caller} takes a posterior, from fit(). An estimate has no draws to show how far the "
            "priors move it."
        )


def plan_refit(result: HasBatch, change: Change) -> Any:
    """What `run_refit` takes. Making it finds any fault in the change before anything is run."""
    whole = population_of(result).record
    only = whole.cause if isinstance(whole, Group) else None

    def planned(record: Any, cause: str) -> Any:
        if isinstance(record, Group):
            competing = record.kind == "competing"
            members = {n: planned(m, n if competing else cause) for n, m in record.members.items()}
            return replace(record, members=members)
        if only not in (None, cause):  # Only its averages need the other causes' fits.
            return record
        other = change("" if only else cause, record.problem)
        return record if other is None else _Pending(other, record.settings)

    return planned(whole, "")


def run_refit(plan: Any) -> Any:
    """The result, of the same kind as the one that was planned from."""

    def sampled(plan: Any) -> Any:
        if isinstance(plan, Group):
            return replace(
                plan, members={name: sampled(each) for name, each in plan.members.items()}
            )
        return batch_of(refit(*plan)).record if isinstance(plan, _Pending) else plan

    return result_of(sampled(plan))


def refit(problem: Problem, settings: Mapping[str, Any]) -> Posterior:
    """Sample another problem as a posterior with these ``settings`` was sampled."""
    same = {name: settings[name] for name in ("draws", "tune", "chains", "seed", "method")}
    if settings.get("backend") == "external":  # Another sampler's sizes say nothing of ours.
        same |= {"draws": DEFAULT_DRAWS, "tune": None, "chains": 4, "seed": 0, "method": "nuts"}
    if same["draws"] == DEFAULT_DRAWS:
        same["draws"] = None  # So that a refit which mixes poorly may draw more.
    if same["tune"] in (WARM_UP, SHORT_WARM_UP):
        same["tune"] = None
    if same["draws"] is None and len(problem.cohort) > _LARGE:
        # Half of the draws place a quantity well enough, if they have mixed.
        fewer: dict[str, Any] = same | {"draws": DEFAULT_DRAWS // 2}
        half = sample(problem, **fewer, progress=False)
        if not half.notes:
            return Posterior(half)
    return Posterior(sample(problem, **same, progress=False))
