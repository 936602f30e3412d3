"""What the two public models share. They only connect the data, the engines and the results."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import stats

from bayescure import _compat
from bayescure._manual import Section
from bayescure._public import public
from bayescure.audit.verdict import audited
from bayescure.bayes.engine import judged, sample
from bayescure.bayes.traces import sample_of
from bayescure.core.baselines.base import Baseline
from bayescure.core.fits import Optimum, Sample
from bayescure.core.freezing import freeze
from bayescure.core.problem import Problem
from bayescure.core.specification import Priors, Specification
from bayescure.data.cohort import Cohort, announce
from bayescure.data.life_table import LifeTable, with_date_order
from bayescure.errors import (
    CureWarning,
    ModelError,
    check_choice,
    check_count,
    collecting,
    emit,
    listing,
    with_prefix,
)
from bayescure.frequentist.estimate import Estimation
from bayescure.frequentist.naive import naive_fits
from bayescure.frequentist.nonparametric import Censoring
from bayescure.models.fitting import Fitting, Maximum, SamplingOptions
from bayescure.results import description, printing
from bayescure.results.batches.intervals import IDENTITY, Interval, from_error
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.kinds.prior import PriorPredictive, draws_from_prior
from bayescure.results.printing import Line
from bayescure.results.table import Table, table

if TYPE_CHECKING:
    import pymc as pm

_Fit = TypeVar("_Fit", Sample, Optimum)


def _announced(fit: _Fit) -> _Fit:
    """Audited, with its warnings given. The data's were given when the model was made."""
    fit = audited(fit)
    for note in fit.notes:
        emit(note)
    return fit


@public
class CureModel(Fitting[Posterior, Estimate]):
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

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """The warnings about the data that were given when the model was made."""
        return self._problem.notes

    @property
    def priors(self) -> Table:
        """Every prior, under the name by which ``priors=`` sets it."""
        return description.prior_table(self._problem)

    def _sample(self, options: SamplingOptions) -> Posterior:
        return Posterior(_announced(sample(self._problem.tempered(), **options)))

    def _maximise(self, wanted: Maximum) -> Estimate:
        return estimate_of(wanted.of(self._problem))

    def _mode(self) -> Estimate:
        _compat.pymc()
        from bayescure.bayes.mode import find_mode

        return Estimate(_announced(find_mode(self._problem.tempered())))

    def naive(
        self,
        prob: float = 0.95,
        exponentiate: bool = False,
        *,
        cox_rows: Literal["all", "events"] = "all",
    ) -> Table:
        """The separate logistic and Cox fits that the papers show to be biased. For comparison.

        The logistic fit uses the subjects whose outcome is known, and ignores entry. The Cox fit
        allows for entry.

        Parameters
        ----------
        cox_rows
            With ``"all"`` the Cox fit censors the cured (Hou et al.); with ``"events"`` it uses
            only those who had the event (Piao et al.).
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

        Parameters
        ----------
        newdata
            The subjects' covariates, as a frame or a dict.
        """
        _compat.pymc()
        from bayescure.bayes.labelled import new_data

        return new_data(self._problem, newdata)

    def posterior_from(self, trace: Any) -> Posterior:
        """The `Posterior` in any sampler's trace of `to_pymc`. Another model's trace is refused.

        Parameters
        ----------
        trace
            What ``pm.sample()`` or nutpie returned.
        """
        return posterior_of(self._problem, trace)

    def prior_predictive(self, *, draws: int = 4000, seed: int | None = None) -> PriorPredictive:
        """Draws from the prior, with the same summaries and estimands as a posterior.

        Parameters
        ----------
        draws
            How many to take.
        """
        check_count("draws", draws, 10)
        return draws_from_prior(self._problem, draws, seed)

    def with_priors(self, priors: Priors) -> Self:
        """A new model with these priors laid over this one's. None restores the defaults.

        Parameters
        ----------
        priors
            A dict of priors by name, as for the model itself; or ``"flat"``.
        """
        return self._of(self._problem.with_priors_over(priors))

    def with_data(self, data: Any) -> Self:
        """The same specification on other data, with levels, centring and knots chosen anew."""
        model = object.__new__(type(self))
        CureModel.__init__(model, self._problem.specification, data)
        return model

    def with_event(self, event_value: Any) -> Self:
        """The same model of another code in the event column: another of `CompetingRisks`' causes.

        Your priors are kept, so replace any that were meant for the first cause alone.

        Parameters
        ----------
        event_value
            The code, or codes, of the event.
        """
        specification, source = self._problem.specification, self._problem.cohort.source
        if specification.outcome.event is None or source is None:
            raise ModelError("with_event needs an Outcome with time and event columns.")
        outcome = replace(specification.outcome, event_value=event_value)
        labels = replace(specification.labels, event=None)  # It named the other event.
        specification = replace(specification, outcome=outcome, labels=labels)
        model = object.__new__(type(self))
        with collecting() as notes:
            CureModel.__init__(model, specification, source.frame)
        for note in notes:
            emit(with_prefix(f"For the event {event_value!r}: ", note))
        return model

    def with_baseline(self, baseline: Baseline) -> Self:
        """The same model with another baseline.

        A prior of yours that would change its meaning, as from a hazard ratio to a time ratio,
        goes back to its default, with a warning.

        Parameters
        ----------
        baseline
            Such as ``Weibull()`` or ``Spline(df=5)``.
        """
        other, own = self._problem.under_baseline(baseline), self._problem.specification.priors
        if isinstance(own, dict) and (lost := own.keys() - dict(other.specification.priors).keys()):  # type: ignore[arg-type]
            message = (
                f"The priors for {listing(sorted(lost))} mean something else, or nothing, under "
                f"{baseline!r}, so the defaults are used. Set them again with with_priors()."
            )
            emit(CureWarning(message, see=Section.NOTICES))
        return self._of(other)

    def _description(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        lines = description.facts(self._problem)
        lines[Line.PRIORS] = description.prior_lines(self._problem)
        return self._problem.family.title, lines, self.warnings

    def __repr__(self) -> str:
        return printing.as_text(*self._description())

    def _repr_html_(self) -> str:
        return printing.as_html(*self._description())


def problem_of(subject: Any) -> Problem:
    """The frozen problem of a model or of a fit."""
    problem = getattr(subject, "_problem", None)
    if not isinstance(problem, Problem):
        raise ModelError(f"This takes a bayescure model or fit, not {type(subject).__name__}.")
    return problem


def estimate_of(estimation: Estimation) -> Estimate:
    return Estimate(_announced(estimation.optimum))


def follow_up_of(cohort: Cohort) -> np.ndarray:
    """When each row would have been censored, always the same for the same rows."""
    return Censoring(cohort).draw(np.random.default_rng(0))


def posterior_of(problem: Problem, trace: Any, prefix: str = "") -> Posterior:
    return Posterior(_announced(judged(sample_of(problem.tempered(), trace, prefix))))
