"""Several parameters taken together: their covariance, and joint tests."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure._public import public
from bayescure.data.design_columns import columns_read
from bayescure.errors import CureWarning, ModelError, check_choice, emit, listing, suggest
from bayescure.results.batches.batch import Batch, HasBatch
from bayescure.results.estimands import effects
from bayescure.results.terms_by_name import Coefficient, causes_of, rows_meant, rows_spelt
from bayescure.results.verbs.summaries import baseline_rows, require_same_baseline


class WaldTest(NamedTuple):
    """A chi-squared test that several coefficients are all zero."""

    statistic: float
    df: int
    p_value: float


def _cause_keys(batch: Batch) -> list[tuple[str, ...]]:
    """What each cause's rows have in front; nothing, without competing risks."""
    return [(name,) for name in batch.cause_names] if batch.cause_names else [()]


def _tested_values(component: Batch, rows: list[Coefficient]) -> np.ndarray:
    causes, found = causes_of(component), []
    for row in rows:
        own = causes[row.cause]
        term = next(term for term in own.problem.terms.of(row.part) if row.term in term.effects())
        found.append(term.tested_values(row.term, own.parameters))
    return np.hstack(found)


def _effects_of(batch: Batch, rows: list[Coefficient]) -> np.ndarray:
    each = [_tested_values(component, rows) for component in batch.components]
    if len({values.shape[1] for values in each}) > 1:
        raise ModelError("The fits have different knots, so their terms cannot be pooled.")
    return np.vstack(each)


def _curvature_of(batch: Batch, rows: list[Coefficient]) -> np.ndarray:
    """In each part that these rows are of."""
    each = (row.problem.designs[row.part].factors.get(row.term, ()) for row in rows)
    read = {column for factors in each for column in columns_read(factors)}
    if len(read) != 1:
        raise ModelError("nonlinear=True takes one continuous column, such as 'age'.")
    column, asked = effects.continuous_column(batch, read.pop()), {row[:2] for row in rows}
    places = [place for place in effects.places_of(batch, column) if place[:2] in asked]
    found = [effects.curvature(batch, place, column) for place in places]
    if not any(values.shape[1] for values in found):
        raise ModelError(
            f"The model has no curve in {column!r} to test. Write bs({column}, df=4) in its place "
            "in a formula, and leave it out of shape=."
        )
    return np.hstack(found)


def tested(batch: Batch, rows: list[Coefficient], *, nonlinear: bool = False) -> WaldTest:
    values = _curvature_of(batch, rows) if nonlinear else _effects_of(batch, rows)
    statistic, p_value = batch.joint_test(values)
    return WaldTest(statistic, values.shape[1], p_value)


def _untested_partners(rows: list[Coefficient]) -> list[str]:
    """The other columns of interactions that build on these rows, but are not among them."""
    keys, found = {row.key for row in rows}, set()
    for row in rows:
        factors = row.problem.designs[row.part].factors
        own = columns_read(factors.get(row.term, ()))
        for name, others in factors.items():
            if own and own < columns_read(others) and row._replace(term=name).key not in keys:
                found |= columns_read(others) - own
    return sorted(found)


def _require_testable(rows: list[Coefficient]) -> None:
    for row in rows:
        if reason := row.problem.terms.why_untestable(row.part, row.term):
            raise ModelError(reason)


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

    def wald_test(self, term: str, *, nonlinear: bool = False) -> WaldTest:
        """Test that a term's coefficients are all 0, jointly over every cause, part and column.

        A time-varying effect is tested in each change from one baseline term to the next.
        For a posterior it uses the draws' mean and covariance, so the p-value is about the
        probability outside the credible ellipse that touches no effect. For pooled estimates it is
        the D1 test of Li, Raghunathan and Rubin, whose p-value comes from an F distribution.

        Parameters
        ----------
        term
            A formula's term (``"stage"``), or one of its columns (``"stage[T.II]"``). Put a part
            in front (``"latency:stage"``), a competing cause, or the cause and then the part, to
            test that alone. If the name is a term in any part, that term alone is tested, without
            its transforms or interactions; ``df`` counts the coefficients. Otherwise a column or
            its label stands for its transforms, so ``"g"`` finds ``C(g)``, and ``"sex * arm"``
            finds the interaction ``C(arm):sex``.
        nonlinear
            Test instead that a continuous column's effect is a straight line, in its interactions
            too.
        """
        batch = self._batch
        check_choice("nonlinear", nonlinear, (False, True))
        found = rows_spelt(batch, term) if nonlinear else rows_meant(batch, term)
        if not (rows := [row for row in found if row.is_slope]):
            terms = (each for problem in batch.components[0].problems for each in problem.terms)
            names = dict.fromkeys(name for each in terms for name in each.tested_as())
            raise ModelError(f"The model has no term {term!r}. {suggest(term, names)}")
        _require_testable(rows)
        if not nonlinear and (partners := _untested_partners(rows)):
            message = (
                f"{term!r} interacts with {listing(partners)}, so this tests it only where those "
                "are at their reference level or 0, and another coding would give another p-value. "
                "For its overall effect use contrast(); for the interaction, test that term."
            )
            emit(CureWarning(message, see=Section.COVARIATES))
        return tested(batch, rows, nonlinear=nonlinear)
