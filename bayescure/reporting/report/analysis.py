"""What a report knows: of the whole result, and of each model that it is made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from bayescure.checks.check import Check
from bayescure.core.fits import Group, is_pooled
from bayescure.core.problem import Problem
from bayescure.data.labels import Labels
from bayescure.errors import ModelError
from bayescure.reporting.report.blocks import Block, paragraph
from bayescure.reporting.sensitivity import Sensitivity
from bayescure.reporting.subgroups import Subgroups
from bayescure.results.batches.batch import batch_of, population_of
from bayescure.results.batches.intervals import Interval
from bayescure.results.estimands.groups import MOST_GROUPS
from bayescure.results.functions import result_of
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.pooled import Pooled
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.table import Table
from bayescure.results.verbs.contrasts import Contrasts

_Value = TypeVar("_Value")


class Step(StrEnum):
    """What a report computes, and may have to leave out."""

    PREDICTIVE_CHECK = "Predictive check"
    PROPORTIONAL_HAZARDS = "Proportional hazards"
    SUFFICIENT_FOLLOW_UP = "Sufficient follow-up"
    CURE_EVIDENCE = "Evidence for cure"
    ENTRY_LAW = "Entry times"
    STATIONARITY = "Stationarity"
    EXTERNAL_EVIDENCE = "External data"
    NPMLE = "NPMLE"
    MAXIMUM_LIKELIHOOD = "Maximum likelihood"
    CURE_PROBABILITY = "Cure probability"
    STANDARDISED_RISKS = "Standardised risks"
    WITHOUT_EXTERNAL = "The fit without external data"
    PRIOR_SENSITIVITY = "Prior sensitivity"
    OTHER_FAMILIES = "Other families"
    LIFETIMES = "Lifetimes"


CHECKS = (
    Step.PREDICTIVE_CHECK,
    Step.PROPORTIONAL_HAZARDS,
    Step.SUFFICIENT_FOLLOW_UP,
    Step.CURE_EVIDENCE,
    Step.ENTRY_LAW,
    Step.STATIONARITY,
    Step.EXTERNAL_EVIDENCE,
)
_CHECKED_SUBJECTS, _CHECKED_EVENTS = 4000, 800
"""The slow checks take at least so many of a large cohort. Their power comes from the events."""


def population_cure(result: Contrasts, level: Interval) -> pd.Series:
    return result.standardised(prob=level.prob).iloc[0]


def first_imputation(result: Any) -> Any:
    """The result for the first imputed data set alone; or itself, if it is no pool."""

    def first(record: Any) -> Any:
        if not isinstance(record, Group):
            return record
        members = {name: first(member) for name, member in record.members.items()}
        if record.kind == "pooled":
            return next(iter(members.values()))
        return replace(record, members=members, covariances=(record.covariances or [])[:1] or None)

    record = population_of(result).record
    return result_of(first(record)) if is_pooled(record) else result


@dataclass
class Analysis:
    result: Any
    level: Interval
    variable: str | None
    """The covariate that is contrasted."""
    values: Sequence[Any] | None = None
    time: float | None = None
    """By which the finding's risks are taken; None if they are of ever having the event."""
    model: str = ""
    cause: str = ""
    """The names of an averaged model and of a competing cause, if it is of one."""
    models: list[Analysis] = field(default_factory=list)
    """Of the whole result: its models' analyses. A single fit, or a pool, is its own only one."""
    cure: pd.Series | None = None
    incidences: Table | None = None
    families: Table | None = None
    without_external: Posterior | Estimate | None = None
    """The fit without its external evidence."""
    contrasts: dict[str | None, Table] = field(default_factory=dict)
    """By competing cause, or under None."""
    subgroups: dict[str | None, Subgroups] = field(default_factory=dict)
    """Likewise."""
    comparison: Estimate | Pooled | None = None
    predictive: Check | None = None
    tests_follow_up: bool = False
    checks: list[Check] = field(default_factory=list)
    sensitivity: Sensitivity | None = None
    left_out: dict[Step, str] = field(default_factory=dict)
    """What could not be done for this fit, and why. The report says so."""

    @property
    def problem(self) -> Problem:
        return batch_of(self.result).problem

    @property
    def labels(self) -> Labels:
        return self.problem.specification.labels

    @property
    def causes(self) -> tuple[str, ...]:
        return batch_of(self.result).cause_names

    @property
    def is_one_model(self) -> bool:
        return len(self.models) <= 1

    @property
    def name(self) -> str:
        return ", ".join(filter(None, (self.model, self.cause)))

    @property
    def title(self) -> str:
        """Such as "Weibull model, loss"; empty for the whole result."""
        words = ", ".join(filter(None, (self.model and f"{self.model} model", self.cause)))
        return words[:1].upper() + words[1:]

    @cached_property
    def single(self) -> Posterior | Estimate:
        """Of one model: the fit itself or, of a pooled one, the first."""
        return first_imputation(self.result)

    def of_first_imputation(self, what: str) -> list[Block]:
        if not is_pooled(batch_of(self.result).record):
            return []
        return [paragraph(f"{what} is of the first imputed data set.", "note")]

    def not_available(self, *names: Step) -> list[Block]:
        missing = [name for name in names if name in self.left_out]
        return [
            paragraph(f"{name}: not available. {self.left_out[name]}", "note") for name in missing
        ]

    @property
    def grouping(self) -> str | None:
        """The contrasted covariate, unless it has too many categories for a curve each."""
        column = self.problem.cohort.covariates.get(self.variable)
        if column is None:  # Only another cause's or model's formulas have it.
            return self.variable if self.problem.cohort.source else None
        many = column.dtype.kind != "f" and column.nunique() > MOST_GROUPS
        return None if many else self.variable

    @property
    def subset(self) -> int:
        """The most subjects that the slow checks need."""
        counts = self.problem.cohort.subject_counts
        share = counts[self.problem.observations.event].sum() / counts.sum()
        return max(int(_CHECKED_EVENTS / share), _CHECKED_SUBJECTS)

    @property
    def usable(self) -> bool:
        return getattr(self.result, "converged", True)

    def attempt(self, name: Step, compute: Callable[[], _Value]) -> _Value | None:
        try:
            return compute()
        except ModelError as refusal:
            self.left_out[name] = str(refusal)
            return None
