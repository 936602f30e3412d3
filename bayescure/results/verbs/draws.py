"""Results that are random draws: the common part of a posterior and of draws from the prior."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescure.core.problem import Problem
from bayescure.core.variables import check_draws, draw_prior, unconstrain, variables
from bayescure.errors import ModelError, suggest
from bayescure.results.batches.batch import HasBatch
from bayescure.results.batches.drawn import Drawn
from bayescure.results.estimands.cycles import cycle_table
from bayescure.results.table import Table
from bayescure.results.verbs.contrasts import Contrasts
from bayescure.results.verbs.lifetimes import Lifetimes
from bayescure.results.verbs.predictions import Predictions
from bayescure.results.verbs.summaries import Result

if TYPE_CHECKING:
    import xarray as xr


class Draws(HasBatch):
    """What only draws can answer."""

    def coefficient_draws(self) -> xr.DataArray:
        """The draws behind `summary`, along a dimension of names such as "incidence:age"."""
        index, values = self._batch.coefficients()
        return self._batch.as_draws(
            values, {"coefficient": list(map(":".join, index))}, "Coefficients"
        )

    def probability(
        self,
        quantity: Any,
        *,
        above: float | None = None,
        below: float | None = None,
        exponentiate: bool = False,
    ) -> Any:
        """The probability that a quantity passes a threshold, or lies between two.

        Parameters
        ----------
        quantity
            A coefficient's name, such as ``"incidence:exposed"``, or the draws that an estimand
            gives with ``draws=True``.
        above, below
            The thresholds.
        exponentiate
            Whether the thresholds are odds or hazard ratios.

        Returns
        -------
        float, or an array of them if the draws are of several quantities.
        """
        if isinstance(quantity, str):
            named = self.coefficient_draws()
            if quantity not in (names := named["coefficient"].values):
                raise ModelError(
                    f"There is no coefficient {quantity!r}. {suggest(quantity, names)}"
                )
            quantity = named.sel(coefficient=quantity)
        return probability_of(quantity, above, below, exponentiate)

    def cycle_table(
        self,
        newdata: Any,
        cycle: float,
        until: float,
        *,
        draws: int = 1000,
        measure: str | None = None,
    ) -> Table:
        """Draws of survival on a model's cycles, for a probabilistic sensitivity analysis.

        Parameters
        ----------
        newdata
            The profiles, such as one for each arm. A draw is the same one for all of them.
        cycle, until
            The length of a cycle and the model's horizon, in the outcome's unit. The cycles start
            at the origin.
        draws
            How many evenly spaced draws to give, at most.
        measure
            ``"net"`` or ``"all-cause"``; by default, all-cause if the model has a `LifeTable`.

        Returns
        -------
        Table
            A row for each ``draw``, ``subject`` and ``cycle``, with its ``start`` and ``stop``,
            the ``survival`` at its stop, and the ``transition`` probability of the event within it.
        """
        return cycle_table(self._batch, newdata, cycle, until, draws, measure)


def probability_of(quantity: Any, above: Any, below: Any, exponentiate: bool = False) -> Any:
    limits = [limit for limit in (above, below) if limit is not None]
    if not limits or not all(isinstance(limit, Real) for limit in limits):
        raise ModelError("Give a threshold as a number: above=, below= or both.")
    if "draw" not in getattr(quantity, "dims", ()):
        raise ModelError("quantity must be a coefficient's name, or an estimand's draws=True.")
    values = np.exp(quantity) if exponentiate else quantity
    inside: Any = (above is None or values > above) & (below is None or values < below)
    share = inside.mean(("chain", "draw"))
    return share if share.ndim else float(share)


class PriorPredictive(Result, Predictions, Contrasts, Lifetimes, Draws):
    """Draws from the prior, with the same summaries and estimands as a `Posterior`.

    ``summary(exponentiate=True)``, ``cure_probability()`` and ``survival()`` show what the
    priors say on the scales that people think in, before the outcomes have been used.
    """

    def __init__(self, problem: Problem, points: np.ndarray) -> None:
        self._batch = Drawn(problem, points, "Prior", f"{points.shape[1]:,} draws from the prior")


def draws_from_prior(problem: Problem, draws: int, seed: int | None) -> PriorPredictive:
    if not problem.priors:
        raise ModelError("Flat priors cannot be drawn from. Use with_priors(None) first.")
    check_draws(problem, "draws", draws)
    values = draw_prior(problem, draws, np.random.default_rng(seed))
    return PriorPredictive(problem, unconstrain(variables(problem), values)[None])
