"""`Estimate`: what `npmle`, `mle` and `map` return."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayescure.core.fits import Optimum
from bayescure.errors import ModelError, suggest
from bayescure.results.batches.delta_method import DeltaMethod
from bayescure.results.verbs.contrasts import Contrasts
from bayescure.results.verbs.lifetimes import Lifetimes
from bayescure.results.verbs.predictions import Predictions
from bayescure.results.verbs.summaries import Result, Saved


class WaldTest(NamedTuple):
    """A chi-squared test that several coefficients are all zero."""

    statistic: float
    df: int
    p_value: float


class Estimate(Result, Predictions, Contrasts, Lifetimes, Saved):
    """A maximum of the likelihood or of the posterior, with normal-theory intervals.

    It has the same summary and estimands as a `Posterior`. Their intervals come from the delta
    method, on a scale that keeps them within range: log(-log) for survival, logit for risks.
    """

    def __init__(self, optimum: Optimum) -> None:
        self._optimum = optimum
        self._batch = self._delta_method = DeltaMethod(optimum)

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate; for a step baseline, with jumps in place of rates."""
        return self._optimum.log_likelihood

    @property
    def converged(self) -> bool:
        """Whether a finite and unique maximum was reached. If not, `warnings` says why."""
        return self._optimum.converged

    @property
    def history(self) -> np.ndarray:
        """The log-likelihood at the start and after each step of Newton's method or of EM."""
        return self._optimum.history.copy()

    @property
    def settings(self) -> dict[str, Any]:
        """The method, algorithm, variance and library versions; a bootstrap's counts and seed."""
        return dict(self._optimum.settings)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the rows of `summary`."""
        return self._delta_method.covariance

    def wald_test(self, term: str) -> WaldTest:
        """Test that a term has no effect, jointly over every part and column that it has.

        ``term`` is a formula's term (``"stage"``), one of its columns (``"stage[T.II]"``), or
        either with its part in front (``"latency:stage"``) to test that part alone. A column
        that is not itself a term stands for its transforms, so ``"g"`` finds ``C(g)``.
        """
        named: dict[str, list[tuple[str, str]]] = {}
        for part, design in self._problem.designs.items():
            each = {name: [i] for i, name in enumerate(design.names)} | design.terms
            for name, positions in each.items():
                for key in (name, f"{part}:{name}"):
                    named.setdefault(key, []).extend((part, design.names[i]) for i in positions)
        # A column's name stands for the terms that read it alone, such as C(g) or bs(g, df=3).
        alone: dict[str, list[tuple[str, str]]] = {}
        for part, design in self._problem.designs.items():
            for name, positions in design.terms.items():
                if len(used := design.parsed.factors.get(name, ())) and len(set(used)) == 1:
                    for key in (used[0], f"{part}:{used[0]}"):
                        alone.setdefault(key, []).extend((part, design.names[i]) for i in positions)
        named = alone | named
        if term not in named:
            raise ModelError(f"The model has no term {term!r}. {suggest(term, named)}")
        index, values = self._batch.coefficients()
        at = index.get_indexer(named[term])
        covariance = self.covariance.to_numpy()[np.ix_(at, at)]
        if not np.isfinite(covariance).all():
            raise ModelError("This estimate has no covariance; see its warnings, or set variance=.")
        statistic = float(values[0, at] @ np.linalg.solve(covariance, values[0, at]))
        return WaldTest(statistic, len(at), float(stats.chi2.sf(statistic, len(at))))
