"""`PriorPredictive`: what `prior_predictive` returns."""

from __future__ import annotations

import numpy as np

from bayescure.core.problem import Problem
from bayescure.core.variables import check_draws, draw_prior, unconstrain, variables
from bayescure.errors import ModelError
from bayescure.results.batches.drawn import Drawn
from bayescure.results.verbs.contrasts import Contrasts
from bayescure.results.verbs.draws import Draws
from bayescure.results.verbs.lifetimes import Lifetimes
from bayescure.results.verbs.predictions import Predictions
from bayescure.results.verbs.summaries import Result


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
