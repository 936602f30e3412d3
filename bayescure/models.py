"""The two public models. They only connect the data, the engines and the results."""

from __future__ import annotations

import secrets
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from bayescure.audit.verdict import audited
from bayescure.bayes.engine import sample
from bayescure.core.baselines.base import Baseline
from bayescure.core.baselines.spline import Spline
from bayescure.core.baselines.steps import Steps
from bayescure.core.problem import Problem, freeze
from bayescure.core.specification import Priors, Specification
from bayescure.data.cohort import announce
from bayescure.data.outcome import Outcome
from bayescure.errors import (
    CureWarning,
    IdentifiabilityWarning,
    check_choice,
    check_count,
    emit,
)
from bayescure.frequentist.bootstrap import Resampling
from bayescure.frequentist.estimate import estimate
from bayescure.frequentist.naive import naive_fits
from bayescure.results import description
from bayescure.results.draws import PriorPredictive, draws_from_prior
from bayescure.results.estimate import Estimate
from bayescure.results.intervals import IDENTITY, Interval, from_error
from bayescure.results.posterior import Posterior
from bayescure.results.table import Table, table

if TYPE_CHECKING:
    import pymc as pm

_DEFAULT_BASELINE = Spline()


class _CureModel:
    def __init__(self, specification: Specification, data: Any) -> None:
        self._problem = freeze(specification, data)
        announce(self._problem.notes, data)

    @classmethod
    def _of(cls, problem: Problem) -> Self:
        model = object.__new__(cls)
        model._problem = problem
        return model

    def _announce(self, notes: tuple[CureWarning, ...]) -> None:
        # An unidentified cure fraction spoils every fit, so it is said again with each.
        for note in (*(n for n in self.warnings if isinstance(n, IdentifiabilityWarning)), *notes):
            emit(note)

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """The warnings about the data that were given when the model was made."""
        return self._problem.notes

    @property
    def priors(self) -> Table:
        """Every prior, under the name by which ``priors=`` sets it."""
        return description.prior_table(self._problem)

    def fit(
        self,
        *,
        draws: int | None = None,
        tune: int = 500,
        chains: int = 4,
        seed: int | None = None,
        method: str = "nuts",
        progress: bool = True,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> Posterior:
        """Draw from the posterior.

        Parameters
        ----------
        draws, tune, chains
            The draws kept from each chain, the warm-up draws before them, and the chains. By
            default there are 1,000 draws, and NUTS is run again for 3,000 if the R-hat or the
            effective sample size is poor.
        seed
            The same seed gives the same draws on one machine, whatever ``cores`` is. If none is
            given one is chosen, and kept in the result's ``settings``.
        method
            ``"nuts"``, or ``"laplace"`` for large cohorts: a normal approximation corrected by
            importance sampling, which warns when it cannot be trusted.
        progress
            Show progress on standard error.
        target_accept
            NUTS's target acceptance rate. By default it starts at 0.95, and the run is repeated
            at 0.99 and then 0.999 for as long as a draw diverges.
        cores
            How many chains run at once; by default, as many as there are cores.

        Warns
        -----
        ConvergenceWarning
            For divergences, an R-hat above 1.01, an effective sample size below 400, trees that
            reach their maximum depth, or a BFMI below 0.3.
        AuditWarning
            If the fit strays from Kaplan-Meier's curve, or from the slopes without priors.
        """
        result = sample(
            self._problem.tempered(),
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            method=method,
            progress=progress,
            target_accept=target_accept,
            cores=cores,
        )
        result = audited(result)
        self._announce(result.notes)
        return Posterior(result)

    def npmle(
        self,
        algorithm: str = "newton",
        variance: str | None = "auto",
        *,
        replicates: int = 200,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Estimate:
        """The nonparametric maximum-likelihood estimate, with a step baseline and no priors.

        Tied events share a jump (Breslow). Without a threshold, the mixture's susceptible
        survival is 0 after the last event.

        Parameters
        ----------
        algorithm
            ``"newton"`` and ``"em"`` reach the same maximum. ``"ghost"`` is the ghost-copy EM of
            Hou et al. or, with an entry model, of Piao et al.; it is only asymptotically the
            NPMLE, and is here to reproduce their results.
        variance
            ``"information"``, ``"sandwich"``, ``"louis"``, ``"profile"``, ``"efficient_score"``,
            ``"bootstrap"`` or None. ``"auto"`` takes the best that is valid for the data. The
            efficient score is Mohammad et al.'s; it is too small and never the default.
        replicates, seed, n_jobs, progress
            For the bootstrap. ``n_jobs`` is joblib's.
        """
        check_choice("algorithm", algorithm, ("newton", "em", "ghost"))
        problem = self._problem
        if not isinstance(problem.specification.baseline, Steps):
            problem = problem.with_baseline(Steps(), None)
        return self._maximise(problem, algorithm, variance, replicates, seed, n_jobs, progress)

    def mle(
        self,
        variance: str | None = "auto",
        *,
        replicates: int = 200,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Estimate:
        """Maximum likelihood with the model's own baseline and no priors: Wu et al.'s sieve.

        ``variance`` is ``"information"``, ``"sandwich"``, ``"profile"``, ``"outer_product"``,
        ``"bootstrap"``, None or ``"auto"``. The rest is as for `npmle`.
        """
        return self._maximise(self._problem, "newton", variance, replicates, seed, n_jobs, progress)

    def _maximise(
        self,
        problem: Problem,
        algorithm: str,
        variance: str | None,
        replicates: int,
        seed: int | None,
        n_jobs: int | None,
        progress: bool,
    ) -> Estimate:
        check_count("replicates", replicates, 2, most=100_000)
        seed = secrets.randbits(32) if seed is None else seed
        check_count("seed", seed, 0)
        resampling = Resampling(replicates, seed, n_jobs, progress)
        optimum = audited(estimate(problem, algorithm, variance, resampling))
        self._announce(optimum.notes)
        return Estimate(optimum)

    def map(self) -> Estimate:
        """The mode of the PyMC model, without a Jacobian.

        With ``baseline=Steps(), priors="flat"`` it is the NPMLE.
        """
        from bayescure.bayes.mode import find_mode

        optimum = audited(find_mode(self._problem.tempered()))
        self._announce(optimum.notes)
        return Estimate(optimum)

    def naive(
        self, prob: float = 0.95, exponentiate: bool = False, *, cox_rows: str = "all"
    ) -> Table:
        """The separate logistic and Cox fits that the papers show to be biased. For comparison.

        The logistic fit uses the subjects whose outcome is known, and ignores entry. The Cox fit
        allows for entry. With ``cox_rows="all"`` it censors the cured (Hou et al.); with
        ``"events"`` it uses only those who had the event (Piao et al.).
        """
        check_choice("cox_rows", cox_rows, ("all", "events"))
        level = Interval(prob, "eti")
        found = naive_fits(self._problem, events_only=cox_rows == "events")
        value, se = np.reshape(list(found.values()), (-1, 2)).T
        index = pd.MultiIndex.from_tuples(list(found), names=["part", "term"])
        frame = pd.DataFrame(from_error(value, se, IDENTITY, level), index)
        if exponentiate:
            frame = np.exp(frame).assign(se=se * np.exp(value))
        frame["p_value"] = 2 * stats.norm.sf(np.abs(value / se))
        caption = (
            f"Naive logistic and Cox {'ratios' if exponentiate else 'coefficients'}, with "
            f"{level.level} confidence intervals. They are biased by delayed entry and censoring."
        )
        return table(frame, caption, method="naive", prob=prob, exponentiate=exponentiate)

    def to_pymc(self) -> pm.Model:
        """The model as an ordinary PyMC model, to sample or extend yourself.

        The observed variable ``outcome`` has one likelihood term for each ``subject``. The
        deterministics ``incidence``, ``latency`` and ``risk`` are the summary's coefficients.
        """
        from bayescure.bayes.graph import Blueprint, build_model

        return build_model(Blueprint.of(self._problem.tempered(), collapse=False), labelled=True)

    def prior_predictive(self, *, draws: int = 4000, seed: int | None = None) -> PriorPredictive:
        """Draws from the prior, with the same summaries and estimands as a posterior."""
        check_count("draws", draws, 10)
        return draws_from_prior(self._problem, draws, seed)

    def with_priors(self, priors: Priors) -> Self:
        """A new model with these priors laid over this one's. None restores the defaults."""
        return self._of(self._problem.with_priors_over(priors))

    def with_data(self, data: Any) -> Self:
        """The same specification on other data, with levels, centring and knots chosen anew."""
        model = object.__new__(type(self))
        _CureModel.__init__(model, self._problem.specification, data)
        return model

    def _description(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        lines = description.facts(self._problem)
        lines["Priors"] = description.prior_lines(self._problem)
        return self._problem.family.title, lines, self.warnings

    def __repr__(self) -> str:
        return description.as_text(*self._description())

    def _repr_html_(self) -> str:
        return description.as_html(*self._description())


class MixtureCure(_CureModel):
    """A share of subjects is cured; the others' event times follow proportional hazards.

    S(t) = 1 - p + p exp(-exp(latency) Λ(t)), where link(p) = incidence.

    Parameters
    ----------
    data
        One row a subject: a pandas or Polars frame, or a dict of columns. It is not changed.
    outcome
        The `Outcome`, which names the columns of times.
    incidence
        The formula for who has the event. A positive coefficient means more events.
    latency
        The formula for when, among those who do. A positive coefficient means sooner.
    link
        ``"logit"``, ``"probit"`` or ``"cloglog"``.
    baseline
        `Spline`, `Piecewise`, `Steps` or `Weibull`.
    priors
        Priors by name, such as ``{"incidence:exposed": Prior("Normal", sigma=0.5)}``, laid over
        the defaults; or ``"flat"``, for `map`. Printing the model lists the names.
    entry_model
        None conditions on each entry time. ``"uniform"``, ``"weibull"`` and ``"gengamma"`` model
        it, on (0, threshold) and independently of the covariates.
    missing
        ``"raise"``, or ``"drop"`` to set aside and count the rows with a missing value.
    weights, weight_type
        The column of weights, and whether they are ``"counts"`` of identical subjects or
        ``"sampling"`` weights, such as a survey's or a propensity score's. By default whole
        numbers are counts.
    background_hazard
        The column of expected mortality rates at exit, per unit of the outcome's time. The model
        is then for relative survival, and its results are net.

    Examples
    --------
    >>> import bayescure as bc
    >>> outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20)
    >>> model = bc.MixtureCure(bc.datasets.pregnancy_cohort(), outcome, incidence="exposed + age")
    >>> model.npmle().summary().index.get_level_values("term").tolist()
    ['Intercept', 'exposed', 'age']
    """

    def __init__(
        self,
        data: Any,
        outcome: Outcome,
        *,
        incidence: str = "1",
        latency: str = "1",
        link: str = "logit",
        baseline: Baseline = _DEFAULT_BASELINE,
        priors: Priors = None,
        entry_model: str | None = None,
        missing: str = "raise",
        weights: str | None = None,
        background_hazard: str | None = None,
        weight_type: str | None = None,
    ) -> None:
        formulas = {"incidence": incidence, "latency": latency}
        common = baseline, priors, entry_model, missing, weights, background_hazard, weight_type
        super().__init__(Specification("mixture", outcome, formulas, link, *common), data)


class PromotionTimeCure(_CureModel):
    """Proportional hazards with a bounded cumulative hazard, so that survival levels off.

    S(t) = exp(-exp(risk) F(t)), where F rises from 0 to 1; the cure probability is
    exp(-exp(risk)). ``risk`` is the formula; the other parameters are those of `MixtureCure`.
    """

    def __init__(
        self,
        data: Any,
        outcome: Outcome,
        *,
        risk: str = "1",
        baseline: Baseline = _DEFAULT_BASELINE,
        priors: Priors = None,
        entry_model: str | None = None,
        missing: str = "raise",
        weights: str | None = None,
        background_hazard: str | None = None,
        weight_type: str | None = None,
    ) -> None:
        common = baseline, priors, entry_model, missing, weights, background_hazard, weight_type
        super().__init__(
            Specification("promotion", outcome, {"risk": risk}, "logit", *common), data
        )


def model_of(problem: Problem) -> MixtureCure | PromotionTimeCure:
    """Internal: the model whose frozen problem this is."""
    kind = PromotionTimeCure if problem.family.bounded else MixtureCure
    return kind._of(problem)  # noqa: SLF001 - this module's own constructor
