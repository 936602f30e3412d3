"""The two public models. They only connect the data, the engines and the results."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from bayescure import _compat
from bayescure._process import keeps_warning_filters
from bayescure.audit.verdict import audited
from bayescure.bayes.engine import judged, sample
from bayescure.bayes.traces import sample_of
from bayescure.core.baselines.base import Baseline
from bayescure.core.baselines.spline import Spline
from bayescure.core.baselines.steps import Steps
from bayescure.core.problem import Problem, freeze
from bayescure.core.specification import Priors, Specification
from bayescure.data.cohort import Cohort, announce
from bayescure.data.life_table import LifeTable, with_date_order
from bayescure.data.outcome import Outcome
from bayescure.errors import (
    CureWarning,
    ModelError,
    check_choice,
    check_count,
    emit,
    listing,
)
from bayescure.frequentist.bootstrap import Resampling
from bayescure.frequentist.estimate import Estimation
from bayescure.frequentist.naive import naive_fits
from bayescure.frequentist.nonparametric import Censoring
from bayescure.results import description
from bayescure.results.batches.intervals import IDENTITY, Interval, from_error
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.table import Table, table
from bayescure.results.verbs.draws import PriorPredictive, draws_from_prior

if TYPE_CHECKING:
    import pymc as pm

_DEFAULT_BASELINE = Spline()


class _CureModel:
    @keeps_warning_filters
    def __init__(self, specification: Specification, data: Any) -> None:
        background = specification.background_hazard
        if isinstance(background, LifeTable):
            background = with_date_order(background, data)
            specification = replace(specification, background_hazard=background)
        self._problem = freeze(specification, data)
        announce(self._problem.notes, data, background)

    @classmethod
    def _of(cls, problem: Problem) -> Self:
        model = object.__new__(cls)
        model._problem = problem
        return model

    def _announce(self, notes: tuple[CureWarning, ...]) -> None:
        # The model's own warnings were given when it was made, and stay in each fit's.
        for note in notes:
            emit(note)

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """The warnings about the data that were given when the model was made."""
        return self._problem.notes

    @property
    def priors(self) -> Table:
        """Every prior, under the name by which ``priors=`` sets it."""
        return description.prior_table(self._problem)

    @keeps_warning_filters
    def fit(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        seed: int | None = None,
        method: str = "nuts",
        progress: bool = True,
        target_accept: float | None = None,
        cores: int | None = None,
        backend: str = "auto",
    ) -> Posterior:
        """Draw from the posterior.

        Parameters
        ----------
        draws, tune, chains
            The draws kept from each chain, the warm-up draws before them, and the chains. By
            default there are 1,000 draws, and NUTS is run again for 3,000 if the R-hat or the
            effective sample size is poor. Warm-up takes 500 draws, or 150 if there are enough
            events for the sampler to start from the curvature at the mode.
        seed
            The same seed gives the same draws on one machine, whatever ``cores`` is. If none is
            given one is chosen, and kept in the result's ``settings``.
        method
            ``"nuts"``, or ``"laplace"`` for large cohorts: a normal approximation corrected by
            importance sampling, which warns when it cannot be trusted.
        progress
            Show progress on standard error.
        target_accept
            NUTS's target acceptance rate. By default it starts at 0.95, or 0.88 from the
            mode, and the run is repeated at 0.99 and then 0.999 for as long as a draw diverges.
        cores
            How many chains run at once; by default, as many as there are cores.
        backend
            ``"pymc"`` samples the PyMC model as PyTensor compiles it. ``"kernel"`` samples the
            same density from a faster compiled form, and ``"auto"`` does so where it can.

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
            backend=backend,
        )
        result = audited(result)
        self._announce(result.notes)
        return Posterior(result)

    @keeps_warning_filters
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
        resampling = Resampling.checked(replicates, seed, n_jobs, progress)
        return estimate_of(self, Estimation(with_steps(self), algorithm, variance, resampling))

    @keeps_warning_filters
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
        resampling = Resampling.checked(replicates, seed, n_jobs, progress)
        return estimate_of(self, Estimation(self._problem, "newton", variance, resampling))

    @keeps_warning_filters
    def map(self) -> Estimate:
        """The mode of the PyMC model, without a Jacobian.

        With ``baseline=Steps(), priors="flat"`` it is the NPMLE.
        """
        _compat.pymc()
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

        The observed variable ``outcome`` is the exit time, with one likelihood term for each
        ``subject`` (with an id, each ``row``). The deterministics ``incidence``, ``latency`` and
        ``risk`` are the summary's coefficients, and each also stands alone, as in
        ``incidence:exposed``. Each covariate is data under its own name. `pm.do` can set any of
        them.
        """
        _compat.pymc()
        from bayescure.bayes.labelled import labelled_model

        return labelled_model(self._problem.tempered(), follow_up_of(self._problem.cohort))

    def pymc_data(self, newdata: Any) -> dict[str, Any]:
        """The arguments of ``pm.set_data`` that put new subjects in `to_pymc`.

        They enter at the origin, unless ``newdata`` has the entry column, and are followed to the
        threshold or the end of follow-up.
        """
        _compat.pymc()
        from bayescure.bayes.labelled import new_data

        return new_data(self._problem, newdata)

    def posterior_from(self, trace: Any) -> Posterior:
        """The `Posterior` in any sampler's trace of `to_pymc`. Another model's trace is refused."""
        return posterior_of(self._problem, trace)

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

    def with_event(self, event_value: Any) -> Self:
        """The same model of another code in the event column: another of `CompetingRisks`' causes.

        Your priors are kept, so replace any that were meant for the first cause alone.
        """
        specification, source = self._problem.specification, self._problem.cohort.source
        if specification.outcome.event is None or source is None:
            raise ModelError("with_event needs an Outcome with time and event columns.")
        outcome = replace(specification.outcome, event_value=event_value)
        model = object.__new__(type(self))
        _CureModel.__init__(model, replace(specification, outcome=outcome), source.frame)
        return model

    def with_baseline(self, baseline: Baseline) -> Self:
        """The same model with another baseline.

        A prior of yours that would change its meaning, as from a hazard ratio to a time ratio,
        goes back to its default, with a warning.
        """
        other, own = self._problem.under_baseline(baseline), self._problem.specification.priors
        if isinstance(own, dict) and (lost := own.keys() - dict(other.specification.priors).keys()):  # type: ignore[arg-type]
            message = (
                f"The priors for {listing(sorted(lost))} mean something else, or nothing, under "
                f"{baseline!r}, so the defaults are used. Set them again with with_priors()."
            )
            emit(CureWarning(message))
        return self._of(other)

    def _description(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        lines = description.facts(self._problem)
        lines["Priors"] = description.prior_lines(self._problem)
        return self._problem.family.title, lines, self.warnings

    def __repr__(self) -> str:
        return description.as_text(*self._description())

    def _repr_html_(self) -> str:
        return description.as_html(*self._description())


def _optional(**formulas: Any) -> dict[str, str]:
    return {part: text for part, text in formulas.items() if str(text).strip() not in ("None", "1")}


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
        The formula for who has the event. A positive coefficient means more events. With None,
        everyone has it: the model without cure, which needs a parametric baseline.
    latency
        The formula for when, among those who do. A positive coefficient means sooner; but under
        `LogNormal`, `LogLogistic`, `Gamma` and `GeneralisedGamma` it is a log time ratio, and
        means later.
    link
        ``"logit"``, ``"probit"`` or ``"cloglog"``.
    baseline
        `Spline`, `Piecewise`, `Steps`, or a parametric law such as `Weibull` or `LogNormal`.
    shape
        The formula for the baseline's shape, which lets hazards cross: a regression on a law's
        log shape or, for a spline, effects that drift and are shrunk towards proportional hazards.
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
        A `LifeTable`, or the column of expected mortality rates at exit, per unit of the outcome's
        time. The model is then for relative survival, and its results are net.
    external
        Outside evidence, as a table with the covariates and ``start``, ``stop``, ``at_risk`` and
        ``survivors``: of so many event-free at the start, so many still are at the stop. With a
        background hazard they are survivors of all causes.
    labels
        `Labels`, or a dict of its arguments, for plots and the report.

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
        incidence: str | None = "1",
        latency: str = "1",
        link: str = "logit",
        baseline: Baseline = _DEFAULT_BASELINE,
        priors: Priors = None,
        entry_model: str | None = None,
        missing: str = "raise",
        weights: str | None = None,
        background_hazard: str | LifeTable | None = None,
        weight_type: str | None = None,
        shape: str | None = None,
        external: Any = None,
        labels: Any = None,
    ) -> None:
        formulas = {"latency": latency} | _optional(shape=shape)
        if incidence is not None:
            formulas = {"incidence": incidence} | formulas
        elif link != "logit":
            raise ModelError("A model without cure (incidence=None) has no link.")
        family = "none" if incidence is None else "mixture"
        common = baseline, priors, entry_model, missing, weights, background_hazard, weight_type
        super().__init__(
            Specification(family, outcome, formulas, link, *common, external, labels), data
        )


class PromotionTimeCure(_CureModel):
    """Proportional hazards with a bounded cumulative hazard, so that survival levels off.

    S(t) = exp(-exp(risk) F(t)), where F rises from 0 to 1; the cure probability is
    exp(-exp(risk)). ``risk`` is the formula. With a parametric baseline, ``latency`` puts
    covariates inside F. The other parameters are those of `MixtureCure`.
    """

    def __init__(
        self,
        data: Any,
        outcome: Outcome,
        *,
        risk: str = "1",
        latency: str | None = None,
        baseline: Baseline = _DEFAULT_BASELINE,
        priors: Priors = None,
        entry_model: str | None = None,
        missing: str = "raise",
        weights: str | None = None,
        background_hazard: str | LifeTable | None = None,
        weight_type: str | None = None,
        shape: str | None = None,
        external: Any = None,
        labels: Any = None,
    ) -> None:
        common = baseline, priors, entry_model, missing, weights, background_hazard, weight_type
        super().__init__(
            Specification(
                "promotion",
                outcome,
                {"risk": risk} | _optional(latency=latency, shape=shape),
                "logit",
                *common,
                external,
                labels,
            ),
            data,
        )


Model = MixtureCure | PromotionTimeCure


def problem_of(subject: Any) -> Problem:
    """Internal: the frozen problem of a model or of a fit."""
    problem = getattr(subject, "_problem", None)
    if not isinstance(problem, Problem):
        raise ModelError(f"This takes a bayescure model or fit, not {type(subject).__name__}.")
    return problem


def with_steps(model: _CureModel) -> Problem:
    """Internal: the problem of a model's NPMLE."""
    problem = problem_of(model)
    if isinstance(problem.specification.baseline, Steps):
        return problem
    return problem.with_baseline(Steps(), None)


def estimate_of(model: _CureModel, estimation: Estimation) -> Estimate:
    """Internal."""
    optimum = audited(estimation.optimum)
    model._announce(optimum.notes)  # noqa: SLF001 - this module's own class
    return Estimate(optimum)


def follow_up_of(cohort: Cohort) -> np.ndarray:
    """Internal: when each row would have been censored, always the same for the same rows."""
    return Censoring(cohort).draw(np.random.default_rng(0))


def posterior_of(problem: Problem, trace: Any, prefix: str = "") -> Posterior:
    """Internal."""
    result = audited(judged(sample_of(problem.tempered(), trace, prefix)))
    for note in result.notes:
        emit(note)
    return Posterior(result)


def model_of(problem: Problem) -> MixtureCure | PromotionTimeCure:
    """Internal: the model whose frozen problem this is."""
    kind = PromotionTimeCure if problem.family.bounded else MixtureCure
    return kind._of(problem)  # noqa: SLF001 - this module's own constructor
