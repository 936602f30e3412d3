"""The batch of several competing causes, and the view of it that one cause's averages take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayescure.core.backend import Parameters
from bayescure.core.composite import Competing
from bayescure.core.curves import Survivor
from bayescure.errors import listing
from bayescure.results import description
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.combined import Several, equally_long
from bayescure.results.batches.delta_method import (
    DeltaMethod,
    by_delta_method,
    carried,
    normal_draws,
)
from bayescure.results.batches.intervals import IDENTITY, Columns, Interval, Scale, from_draws
from bayescure.results.printing import Line

_UNBOUNDED = 10.0
"""An error this large, on a log or logit scale, is that of a value which runs to its limit."""


class _Cause(Batch):
    """One cause's parameters, laid out over the joint batch."""

    def __init__(self, own: Batch, rows: np.ndarray) -> None:
        self.own, self.rows, self.problem = own, rows, own.problem

    @cached_property
    def parameters(self) -> Parameters:  # type: ignore[override]
        return {name: values[self.rows] for name, values in self.own.parameters.items()}

    def central(self) -> Parameters:
        return self.own.central()

    def plausible(self, count: int, rng: np.random.Generator) -> Parameters:
        return self.own.plausible(count, rng)


class Joint(Several):
    """Posteriors' draws are paired. Estimates have a joint covariance, or else are independent."""

    word = "Cause"

    def __init__(
        self, members: Mapping[str, Batch], record: Any, covariance: np.ndarray | None
    ) -> None:
        self._estimates = {
            name: one for name, one in members.items() if isinstance(one, DeltaMethod)
        }
        first = next(iter(members.values()))
        title = first.method_words if isinstance(first, DeltaMethod) else first.title
        super().__init__(members, record, title)
        self._own = equally_long(list(members.values()))
        self.chains, self.covariance = self._own[0].chains, covariance
        if covariance is None and self._estimates:
            each = (one.optimum.covariance for one in self._estimates.values())
            self.covariance = linalg.block_diag(*each)
        sizes = [each.size for each in self._own]
        # Posteriors' draws are paired row by row. Estimates' steps come one cause after another,
        # and while one cause takes its steps the others stay at their maximum, which is row 0.
        starts = np.cumsum([0] * len(sizes) if self.has_draws else [0, *sizes[:-1]])
        self._places = [slice(a, a + size) for a, size in zip(starts, sizes, strict=True)]
        self._causes = []
        for own, place in zip(self._own, self._places, strict=True):
            rows = np.zeros(self._places[-1].stop, dtype=int)
            rows[place] = np.arange(own.size)
            self._causes.append(_Cause(own, rows))

    @property
    def causes(self) -> list[Batch]:
        return list(self._causes)

    @property
    def cause_names(self) -> tuple[str, ...]:
        return tuple(self.members)

    @property
    def size(self) -> int:
        return self._places[-1].stop

    def lines(self) -> dict[str, list[str]]:
        each = {name: one.lines() for name, one in self.members.items()}
        found = {
            f"{name}: ": [self.members[name].heading()[0], *own[Line.ROWS]]
            for name, own in each.items()
        }
        if censored := description.censoring_in_words(self.problems):
            found[Line.CENSORING] = censored
        return found | {Line.SET_ASIDE: self.first.lines()[Line.SET_ASIDE]}

    def single_batches(self) -> list[Batch]:
        return list(self._own)

    def thinned(self, chains: int, draws: int) -> Joint:
        each = zip(self.members, self._own, strict=True)
        return Joint({name: own.thinned(chains, draws) for name, own in each}, self.record, None)

    def coefficients(self) -> tuple[pd.MultiIndex, np.ndarray]:
        each = dict(
            zip(self.members, (cause.coefficients() for cause in self._causes), strict=True)
        )
        keys = [(name, *key) for name, (index, _) in each.items() for key in index]
        index = pd.MultiIndex.from_tuples(keys, names=["cause", "part", "term"])
        return index, np.hstack([values for _, values in each.values()])

    def _slopes(self, values: np.ndarray) -> np.ndarray:
        each = zip(self._estimates.values(), self._places, strict=True)
        return np.vstack([one.slopes(values[at]) for one, at in each])

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.covariance is None:
            return super().moments(values)
        return values[0], carried(values[0], self._slopes(values), self.covariance)

    def with_draws(self, count: int, rng: np.random.Generator) -> Batch:
        if self.covariance is None:
            return self
        sizes = [len(one.optimum.point) for one in self._estimates.values()]
        steps = np.split(normal_draws(self.covariance, count, rng), np.cumsum(sizes)[:-1], axis=1)
        each = zip(self._estimates.items(), steps, strict=True)
        return Joint({name: one.moved_by(own) for (name, one), own in each}, self.record, None)

    @property
    def unconverged(self) -> list[str]:
        return [name for name, one in self._estimates.items() if not one.optimum.converged]

    def combine(self, curves: Sequence[Survivor]) -> Survivor:
        return Competing(curves)

    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        if self.covariance is None:
            return from_draws(values, interval)
        slopes = self._slopes(values)
        sources = np.hstack([one.error_sources() for one in self._estimates.values()])
        found = by_delta_method(values[0], slopes, self.covariance, sources, scale, interval)
        if self.unconverged and scale is not IDENTITY:
            with np.errstate(all="ignore"):  # At the very edge of the range.
                running = np.abs(found["se"] * scale.slope(values[0])) > _UNBOUNDED
            found |= {
                key: np.where(running, np.nan, found[key]) for key in ("se", "lower", "upper")
            }
        return found

    def diagnostics(self, values: np.ndarray) -> Columns:
        return self._own[0].diagnostics(values)

    def interval_words(self, interval: Interval) -> str:
        if not self.unconverged:
            return self.first.interval_words(interval)
        failed = self._estimates[self.unconverged[0]]
        words = failed.interval_words(interval)
        if self.covariance is None or np.isnan(self.covariance).any():
            return words
        return (
            f"{failed.variance_words(interval)} A coefficient of {listing(self.unconverged)} has "
            "no finite estimate. These are at its limit, which the intervals take as known."
        )


class OneCause(Batch):
    """One cause's curves, in a population that had to be free of every cause at entry."""

    def __init__(self, joint: Joint, name: str, record: Any) -> None:
        self.joint, self.own, self.record = joint, joint.members[name], record
        self._place = joint.cause_names.index(name)
        self.cause = joint.causes[self._place]
        self.problem, self.notes, self.title = self.own.problem, self.own.notes, self.own.title
        self.has_draws, self.chains, self.method = joint.has_draws, joint.chains, joint.method

    @property
    def causes(self) -> list[Batch]:
        return [self.cause]

    @property
    def selecting_causes(self) -> list[Batch]:
        return self.joint.causes

    @property
    def size(self) -> int:
        return self.joint.size

    def single_batches(self) -> list[Batch]:
        return [self.joint.single_batches()[self._place]]

    def coefficients(self) -> tuple[pd.MultiIndex, np.ndarray]:
        return self.cause.coefficients()

    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        return self.joint.summarise(values, scale, interval)

    def diagnostics(self, values: np.ndarray) -> Columns:
        return self.joint.diagnostics(values)

    def interval_words(self, interval: Interval) -> str:
        return self.joint.interval_words(interval)

    def as_draws(self, values: np.ndarray, coords: dict[str, Any], name: str) -> Any:
        return self.joint.as_draws(values, coords, name)
