"""The exact mean of an estimand over the subjects, weighted to stand for their population."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from bayescure._parallel import on_threads
from bayescure.core.backend import Parameters
from bayescure.core.curves import Curves, Survivor
from bayescure.core.problem import Problem
from bayescure.core.selection import Selection
from bayescure.core.terms.base import Arrays
from bayescure.data import life_table
from bayescure.data.cohort import Cohort
from bayescure.errors import DataError, listing
from bayescure.results.batches.batch import Batch
from bayescure.results.estimands.estimand import Estimand, working_cells
from bayescure.results.estimands.subjects import encoded

Change = tuple[str, Any] | None
"""A covariate, and the value that everyone is given."""

_CACHED_CELLS = 200_000
"""The numbers in one working array: few enough to stay in the processor's cache."""
_BLOCK_ROWS = 4000
"""The most subjects at a time, so that their baseline's terms at entry are computed only once."""
_SETUP_CELLS = 5
"""What a subject's linear predictors cost, as so many values of its curve."""


class Draws(NamedTuple):
    """Parameters of the causes whose curves are averaged, and of those that decide selection."""

    own: list[Parameters]
    selecting: list[Parameters]

    @classmethod
    def of(cls, component: Batch, parameters_of: Callable[[Batch], Parameters]) -> Draws:
        selecting = {id(cause): parameters_of(cause) for cause in component.selecting_causes}
        return cls([selecting[id(cause)] for cause in component.causes], [*selecting.values()])

    @property
    def size(self) -> int:
        return len(self.own[0]["baseline"])

    def take(self, chosen: slice) -> Draws:
        def some(causes: list[Parameters]) -> list[Parameters]:
            return [{name: v[chosen] for name, v in draws.items()} for draws in causes]

        return Draws(some(self.own), some(self.selecting))


def _log_shares(
    selections: Sequence[Selection], draws: Sequence[Parameters], weights: np.ndarray
) -> np.ndarray:
    logs = np.log(weights)[None]
    if selections[0].delayed:
        for selection, parameters in zip(selections, draws, strict=True):
            logs = logs - selection.log_probability(parameters)
    return logs


def shares_of(
    selections: Sequence[Selection], draws: Sequence[Parameters], weights: np.ndarray
) -> np.ndarray:
    """The share of the population that each subject stands for; one row if draws do not matter."""
    return softmax(_log_shares(selections, draws, weights), axis=1)


def _changed_covariates(
    problem: Problem, other: Cohort | None, rows: np.ndarray, change: Change
) -> Arrays:
    is_changed = change is not None and change[0] in problem.cohort.covariates
    if other is None and not is_changed:
        return problem.arrays(rows)
    frame = (problem.cohort if other is None else other).covariates.iloc[rows]
    return problem.encode(frame if change is None else frame.assign(**{change[0]: change[1]}))


def _changed_lives(
    problem: Problem, cohort: Cohort, rows: np.ndarray, change: Change
) -> np.ndarray:
    table = problem.life_table
    assert table is not None
    if cohort.lives is None:
        raise DataError(
            f"An all-cause estimand needs the life table's columns in population: "
            f"{listing(life_table.needed(table))}."
        )
    lives = cohort.lives[rows]
    return lives if change is None else life_table.changed(table, lives, *change)


@dataclass(frozen=True)
class Population:
    """Weighted subjects, in order of their covariates' pattern, and what is asked of them."""

    component: Batch
    target: Estimand
    given: float | None
    weights: np.ndarray
    selections: list[Selection]
    pattern: np.ndarray
    """Each subject's place among the distinct covariates, from 0 and never falling."""
    covariates: list[list[Arrays]]
    """The distinct covariates, for each change and cause."""
    lives: list[np.ndarray]
    """Each subject's place in the life table under each change; none for a net estimand."""

    @classmethod
    def of(
        cls,
        component: Batch,
        target: Estimand,
        changes: Sequence[Change],
        given: float | None,
        rows: np.ndarray,
        other: Cohort | None = None,
    ) -> Population:
        """``rows`` holds one row of each subject: of the fitted cohort, or of the ``other``."""
        problems = component.problems
        cohort = component.problem.cohort if other is None else other
        each = [
            _changed_covariates(problem, other, rows, change)
            for change in changes
            for problem in problems
        ]
        subjects, causes = encoded(cohort.covariates.iloc[rows, :0], each), len(problems)
        covariates = [subjects.arrays[k : k + causes] for k in range(0, len(each), causes)]
        order = np.argsort(subjects.which, kind="stable")
        rows, pattern = rows[order], subjects.which[order]
        selections = [Selection(cause.problem, rows, other) for cause in component.selecting_causes]
        lives = []
        if target.mortality is not None:
            lives = [_changed_lives(component.problem, cohort, rows, change) for change in changes]
        weights = cohort.weights[rows]
        whole = cls(component, target, given, weights, selections, pattern, covariates, lives)
        if lives or selections[0].delayed:
            return whole
        # Subjects then differ in nothing but their covariates.
        return whole.take(whole.first_of_each_pattern(), np.bincount(pattern, weights))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def patterns(self) -> int:
        return int(self.pattern[-1]) + 1

    def first_of_each_pattern(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.pattern, prepend=-1))

    def take(self, subjects: np.ndarray, weights: np.ndarray) -> Population:
        """These subjects, whose positions must be in order, with new weights."""
        kept, pattern = np.unique(self.pattern[subjects], return_inverse=True)
        covariates = [
            [{name: array[..., kept] for name, array in arrays.items()} for arrays in causes]
            for causes in self.covariates
        ]
        return replace(
            self,
            weights=weights,
            selections=[selection.take(subjects) for selection in self.selections],
            pattern=pattern,
            covariates=covariates,
            lives=[lives[subjects] for lives in self.lives],
        )

    @property
    def cost(self) -> int:
        """Roughly, the numbers computed for each draw."""
        cells = working_cells(self.component, self.target) + _SETUP_CELLS
        curves = len(self) if self.lives else self.patterns
        selecting = sum(each.cells_per_draw for each in self.selections if each.delayed)
        return len(self.covariates) * curves * cells + _SETUP_CELLS * selecting

    @cached_property
    def at_centre(self) -> tuple[np.ndarray, np.ndarray]:
        """Under typical parameters: each subject's share of the population, and a risk score."""
        centre = Draws.of(self.component, lambda cause: cause.central())
        times = np.array([np.median(self.component.problem.observations.exit), np.inf])
        risks = self.curves(0, centre, None).risk(times).sum(axis=-1)[0, self.pattern]
        return shares_of(self.selections, centre.selecting, self.weights)[0], risks

    def curves(self, change: int, draws: Draws, given: float | None) -> Survivor:
        """Of each pattern."""
        causes = zip(self.component.problems, draws.own, self.covariates[change], strict=True)
        return self.component.combine(
            [Curves(*each, self.patterns, given=given) for each in causes]
        )

    def _blocks(self) -> Iterator[_Block]:
        patterns = max(_CACHED_CELLS // working_cells(self.component, self.target), 1)
        starts = np.union1d(
            self.first_of_each_pattern()[::patterns], np.arange(0, len(self), _BLOCK_ROWS)
        )
        for subjects in np.split(np.arange(len(self)), starts[1:]):
            yield _Block(self.take(subjects, self.weights[subjects]))

    def means(self, draws: Draws) -> np.ndarray:
        """Of shape (draws, changes, results)."""
        blocks = self._blocks()
        sums = next(blocks).sums(draws)
        for block in blocks:
            sums = sums.plus(block.sums(draws))
        with np.errstate(invalid="ignore"):  # Without cure, nobody may be left.
            return sums.values / sums.weights

    def influences(self, draws: Draws, means: np.ndarray) -> Iterator[np.ndarray]:
        """For each draw, how far each subject pulls these means: (subjects, changes, results)."""
        block = _Block(self)
        for some in block.chunks(draws.size):
            _, shares, values = block.terms(draws.take(some))
            each = [v if self.lives else v[:, self.pattern] for v in values]
            with np.errstate(invalid="ignore"):  # Where nobody is left, or a value is infinite.
                shares = shares / shares.sum(axis=-1, keepdims=True)
                pulls = shares[..., None] * (np.stack(each, axis=1) - means[some, :, None])
            yield from pulls.swapaxes(1, 2)


class _Sums(NamedTuple):
    """Weighted sums, each divided by exp(log_unit) so that a huge weight does not overflow."""

    log_unit: np.ndarray
    weights: np.ndarray
    values: np.ndarray

    def plus(self, other: _Sums) -> _Sums:
        log_unit = np.maximum(self.log_unit, other.log_unit)
        own, theirs = np.exp(self.log_unit - log_unit), np.exp(other.log_unit - log_unit)
        weights = own * self.weights + theirs * other.weights
        return _Sums(log_unit, weights, own * self.values + theirs * other.values)


class _Block:
    """Subjects who are few enough to be computed together, with what needs no draws."""

    def __init__(self, subjects: Population) -> None:
        self.subjects, problem = subjects, subjects.component.problem
        self.expected: list[np.ndarray] = []
        self.outliving = np.ones((len(subjects.covariates), len(subjects)))
        """The chance of surviving other causes until ``given``, under each change."""
        for k, lives in enumerate(subjects.lives):
            assert subjects.target.mortality is not None and problem.life_table is not None
            if k and np.array_equal(lives, subjects.lives[0]):
                self.expected.append(self.expected[0])
            else:
                self.expected.append(subjects.target.mortality.weights(problem, lives))
            if subjects.given is not None:
                since = problem.basis.origin, np.array([subjects.given])
                self.outliving[k] = life_table.survival_since(problem.life_table, lives, *since).T

    def chunks(self, draws: int) -> list[slice]:
        step = max(len(self.subjects.covariates) * _CACHED_CELLS // self.subjects.cost, 1)
        return [slice(start, start + step) for start in range(0, draws, step)]

    def terms(self, draws: Draws) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The log of the shares' unit; the shares, (draws, changes, subjects); and the values.

        Each change has values for every pattern or, with a life table, for every subject.
        """
        subjects, target, given = self.subjects, self.subjects.target, self.subjects.given
        logs = _log_shares(subjects.selections, draws.selecting, subjects.weights)
        logs = np.broadcast_to(logs, (draws.size, len(subjects)))[:, None]
        log_unit = logs.max(axis=-1, keepdims=True)
        shares, values = np.exp(logs - log_unit) * self.outliving, []
        for k in range(len(subjects.covariates)):
            own = target.compute(subjects.curves(k, draws, given), target.values)
            if target.mortality is not None:
                own = target.mortality.apply(own, subjects.pattern, self.expected[k])
            values.append(own)
            if given is not None:  # Each counts as often as it is still event-free then.
                surviving = subjects.curves(k, draws, None).survival(np.array([given]))
                shares[:, k] *= surviving[:, subjects.pattern, 0]
        return log_unit, shares, values

    def sums(self, draws: Draws) -> _Sums:
        subjects, firsts = self.subjects, self.subjects.first_of_each_pattern()

        def of_chunk(some: slice) -> _Sums:
            log_unit, shares, values = self.terms(draws.take(some))
            if not subjects.lives and len(firsts) < len(subjects):
                shares = np.add.reduceat(shares, firsts, axis=-1)
            totals = np.hstack([shares[:, k, None] @ own for k, own in enumerate(values)])
            return _Sums(log_unit, shares.sum(axis=-1, keepdims=True), totals)

        found = on_threads(of_chunk, self.chunks(draws.size))
        return _Sums(*(np.vstack(pieces) for pieces in zip(*found, strict=True)))
