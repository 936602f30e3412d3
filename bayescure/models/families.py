"""`MixtureCure` and `PromotionTimeCure`."""

from __future__ import annotations

from typing import Any

from bayescure._choices import (
    EntryModel,
    Link,
    Missing,
    WeightType,
)
from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.core.baselines.base import Baseline
from bayescure.core.baselines.spline import Spline
from bayescure.core.problem import Problem
from bayescure.core.specification import Priors, Specification
from bayescure.data.labels import Labels, read_labels
from bayescure.data.life_table import LifeTable
from bayescure.data.outcome import Outcome
from bayescure.errors import ModelError
from bayescure.models.base import CureModel

_DEFAULT_BASELINE = Spline()


def _optional(**formulas: Any) -> dict[str, str]:
    return {part: text for part, text in formulas.items() if str(text).strip() not in ("None", "1")}


@public
class MixtureCure(CureModel):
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
        `Spline`, `Piecewise`, `Steps`, or a distribution such as `Weibull` or `LogNormal`.
    shape
        The formula for non-proportional hazards: a regression on a parametric distribution's log
        shape or, for a spline, time-varying effects that are shrunk towards proportional hazards.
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
        External data, as a table with the covariates and ``start``, ``stop``, ``at_risk`` and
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
        link: Link = "logit",
        baseline: Baseline = _DEFAULT_BASELINE,
        priors: Priors = None,
        entry_model: EntryModel | None = None,
        missing: Missing = "raise",
        weights: str | None = None,
        background_hazard: str | LifeTable | None = None,
        weight_type: WeightType | None = None,
        shape: str | None = None,
        external: Any = None,
        labels: Labels | dict[str, Any] | None = None,
    ) -> None:
        formulas = {"latency": latency} | _optional(shape=shape)
        if incidence is not None:
            formulas = {"incidence": incidence} | formulas
        elif link != "logit":
            raise ModelError("A model without cure (incidence=None) has no link.")
        family = "none" if incidence is None else "mixture"
        common = baseline, priors, entry_model, missing, weights, background_hazard, weight_type
        super().__init__(
            Specification(family, outcome, formulas, link, *common, external, read_labels(labels)),
            data,
        )


@public
@with_arguments_of(MixtureCure)
class PromotionTimeCure(CureModel):
    """Proportional hazards with a bounded cumulative hazard, so that survival levels off.

    S(t) = exp(-exp(risk) F(t)), where F rises from 0 to 1; the cure probability is
    exp(-exp(risk)).

    Parameters
    ----------
    risk
        The formula for the log of the total hazard. A positive coefficient means more events.
    latency
        With a parametric baseline, the formula for when the events come: it acts inside F.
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
        entry_model: EntryModel | None = None,
        missing: Missing = "raise",
        weights: str | None = None,
        background_hazard: str | LifeTable | None = None,
        weight_type: WeightType | None = None,
        shape: str | None = None,
        external: Any = None,
        labels: Labels | dict[str, Any] | None = None,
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
                read_labels(labels),
            ),
            data,
        )


Model = MixtureCure | PromotionTimeCure


def model_of(problem: Problem) -> MixtureCure | PromotionTimeCure:
    """The model whose frozen problem this is."""
    kind = PromotionTimeCure if problem.family.bounded else MixtureCure
    return kind._of(problem)  # noqa: SLF001 - this package's own constructor
