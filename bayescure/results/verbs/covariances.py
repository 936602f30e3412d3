"""Several parameters taken together: their covariance, and joint tests."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescure._public import public
from bayescure.data.design import Design
from bayescure.errors import ModelError, suggest
from bayescure.results.batches.batch import Batch, HasBatch
from bayescure.results.verbs.summaries import baseline_rows, require_same_baseline


class WaldTest(NamedTuple):
    """A chi-squared test that several coefficients are all zero."""

    statistic: float
    df: int
    p_value: float


def _transforms_of_columns(design: Design) -> Iterator[tuple[str, list[str]]]:
    """A column's name stands for the terms that read it alone, such as C(g) or bs(g, df=3)."""
    for name, positions in design.terms.items():
        if len(used := set(design.parsed.factors.get(name, ()))) == 1:
            yield used.pop(), [design.names[i] for i in positions]


def _cause_keys(batch: Batch) -> list[tuple[str, ...]]:
    """What each cause's rows have in front; nothing, without competing risks."""
    return [(name,) for name in batch.cause_names] if batch.cause_names else [()]


def _rows_by_name(batch: Batch) -> dict[str, list[tuple[str, ...]]]:
    """The summary's rows under each name that ``wald_test`` takes."""
    terms: dict[str, list[tuple[str, ...]]] = {}
    columns: dict[str, list[tuple[str, ...]]] = {}

    def add(found: dict[str, list], cause: tuple[str, ...], part: str, named: Iterable) -> None:
        for name, effects in named:
            for front in dict.fromkeys([(), (part,), cause, (*cause, part)]):
                rows = found.setdefault(":".join([*front, name]), [])
                rows.extend((*cause, part, effect) for effect in effects)

    for cause, problem in zip(_cause_keys(batch), batch.components[0].problems, strict=True):
        for term in problem.terms.by_part():
            add(terms, cause, term.part, term.tested_as().items())
        for part, design in problem.designs.items():
            add(columns, cause, part, _transforms_of_columns(design))
    return columns | terms


def _tested_values(component: Batch, rows: list[tuple[str, ...]]) -> np.ndarray:
    causes, found = dict(zip(_cause_keys(component), component.causes, strict=True)), []
    for *cause, part, effect in rows:
        own = causes[tuple(cause)]
        term = next(term for term in own.problem.terms.of(part) if effect in term.effects())
        found.append(term.tested_values(effect, own.parameters))
    return np.hstack(found)


def _baselines(component: Batch) -> dict[tuple[str, ...], np.ndarray]:
    causes = _cause_keys(component)
    return {
        (*cause, "baseline", name): values
        for cause, own in zip(causes, component.causes, strict=True)
        for name, values in baseline_rows(own).items()
    }


@public
class Covariances(HasBatch):
    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the rows of `summary`; for pooled estimates, Rubin's total."""
        index, values = self._batch.coefficients()
        return pd.DataFrame(self._batch.moments(values)[1] if len(index) else None, index, index)

    @property
    def full_covariance(self) -> pd.DataFrame:
        """The covariance of the rows of `summary` and `baseline_summary`, on those tables' scales.

        The latter have the part "baseline".
        """
        batch = self._batch
        require_same_baseline(batch)
        index, values = batch.coefficients()
        baselines = batch.stack(lambda component: np.hstack([*_baselines(component).values()]))
        keys = [*index, *_baselines(batch.components[0])]
        index = pd.MultiIndex.from_tuples(keys, names=index.names)
        return pd.DataFrame(batch.moments(np.hstack([values, baselines]))[1], index, index)

    def wald_test(self, term: str) -> WaldTest:
        """Test that a term has no effect, jointly over every cause, part and column that it has.

        A time-varying effect is tested in each change from one baseline term to the next.
        For a posterior it uses the draws' mean and covariance, so the p-value is about the
        probability outside the credible ellipse that touches no effect. For pooled estimates it is
        the D1 test of Li, Raghunathan and Rubin, whose p-value comes from an F distribution.

        Parameters
        ----------
        term
            A formula's term (``"stage"``), or one of its columns (``"stage[T.II]"``). Put a part
            in front (``"latency:stage"``), a competing cause, or the cause and then the part, to
            test that alone. A column that is not itself a term stands for its transforms, so
            ``"g"`` finds ``C(g)``. If it is a term in any part, that term alone is tested, without
            its transforms or interactions; ``df`` counts the coefficients.
        """
        if term not in (named := _rows_by_name(self._batch)):
            raise ModelError(f"The model has no term {term!r}. {suggest(term, named)}")
        each = [_tested_values(component, named[term]) for component in self._batch.components]
        if len({values.shape[1] for values in each}) > 1:
            raise ModelError("The fits have different knots, so their terms cannot be pooled.")
        statistic, p_value = self._batch.joint_test(np.vstack(each))
        return WaldTest(statistic, each[0].shape[1], p_value)
