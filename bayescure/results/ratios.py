"""What a part's coefficients measure: a value that knows its own names."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayescure.core.baselines.parametric import LawBasis, Parametric, ParametricBasis
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.results.description import a_time


@dataclass(frozen=True)
class Ratio:
    """The exponential of a coefficient."""

    noun: str
    qualifier: str = ""
    holds_at: str = ""
    """Where in time it is taken, if it is not the same throughout."""
    is_ratio: bool = True
    """False where the exponential means nothing, as for a probit coefficient."""
    of_times: bool = False
    """Whether a value above 1 means later events, rather than more."""

    def name(self, *, exponentiated: bool = True, plural: bool = False) -> str:
        noun = f"{self.noun}s" if plural else self.noun
        words = noun + self.qualifier + (f" at {self.holds_at}" if self.holds_at else "")
        return words if exponentiated or not self.is_ratio else f"log {words}"

    def is_comparable(self, other: Ratio) -> bool:
        return replace(self, holds_at="") == replace(other, holds_at="")


HAZARD_RATIO = Ratio("hazard ratio")
ODDS_RATIO = Ratio("odds ratio")
_TIME_RATIO = Ratio("time ratio", of_times=True)
_BY_LINK = {
    "logit": ODDS_RATIO,
    "cloglog": Ratio("ratio", " of -log(cure probability)"),
    "probit": Ratio("probit coefficient", is_ratio=False),
}


def _under_parametric_shape(problem: Problem) -> dict[str, Ratio]:
    basis, baseline = problem.basis, problem.specification.baseline
    assert isinstance(basis, ParametricBasis) and isinstance(baseline, Parametric)
    form, typical = basis.forms[0], f"time {basis.reference:.4g}"
    if form.is_slope_of_log_hazard:
        noun = "distribution's hazard ratio" if problem.family.bounded else "hazard ratio"
        shape = Ratio(f"growth of the {noun}", f" by {typical}")
        return {"shape": shape, "latency": Ratio(noun, holds_at="time 0")}
    if baseline.accelerated:
        latency = replace(_TIME_RATIO, holds_at=f"the distribution's {baseline.scale_is}")
    else:
        where = "the baseline's scale" if problem.family.bounded else typical
        latency = Ratio("ratio", " of cumulative hazards", where)
    of_shape = f" of the distribution's {form.name}"
    shape = (
        Ratio("ratio", of_shape) if form.positive else Ratio("difference", of_shape, is_ratio=False)
    )
    return {"shape": shape, "latency": latency}


def ratios_of(problem: Problem) -> dict[str, Ratio]:
    """Of each part."""
    specification = problem.specification
    found = {
        "incidence": _BY_LINK[specification.link],
        "latency": _TIME_RATIO if specification.baseline.accelerated else HAZARD_RATIO,
        "risk": HAZARD_RATIO if problem.is_proportional else Ratio("ratio", " of total hazards"),
    }
    if problem.terms.time_varying_columns:
        found[problem.family.hazard_part] = Ratio(
            "hazard ratio", ", averaged over the baseline's terms"
        )
        found["shape"] = Ratio("ratio", " of the late hazard ratio to the early")
    elif "shape" in problem.designs:
        found |= _under_parametric_shape(problem)
    return {part: found[part] for part in problem.designs}


def is_mean_over_terms(problem: Problem, part: str, term: str) -> bool:
    """Whether a coefficient is only a plain mean of a time-varying effect."""
    return part == problem.family.hazard_part and term in problem.terms.time_varying_columns


def varies_with_time(problem: Problem, part: str, column: str) -> bool:
    """Whether a column of the data has no one ratio in this part."""
    if part != problem.family.hazard_part or not problem.terms.time_varying_columns:
        return False
    return column in problem.designs["shape"].parsed.variables


def constant_ratio(problem: Problem, part: str) -> Ratio:
    """Of a part's effects that do not vary with time. Beside one that does, a hazard ratio."""
    beside = problem.terms.time_varying_columns and part == problem.family.hazard_part
    return HAZARD_RATIO if beside else ratios_of(problem)[part]


def ratio_of(problem: Problem, part: str, term: str) -> Ratio:
    is_mean = is_mean_over_terms(problem, part, term)
    return ratios_of(problem)[part] if is_mean else constant_ratio(problem, part)


def caption(problem: Problem, exponentiate: bool) -> str:
    """What the numbers of a summary are, as sentences."""
    ratios = ratios_of(problem)
    usual = all(ratio == HAZARD_RATIO for part, ratio in ratios.items() if part != "incidence")
    if usual and not exponentiate:
        sentences = ["Coefficients."]
    elif list(ratios.values()) == [HAZARD_RATIO]:
        sentences = ["Hazard ratios."]
    else:
        each = "; ".join(
            f"{part}: {ratio.name(exponentiated=exponentiate, plural=True)}"
            for part, ratio in ratios.items()
        )
        sentences = [f"{each[0].upper()}{each[1:]}."]
    if any(ratio.of_times for ratio in ratios.values()):
        above = "1" if exponentiate else "1, or a log above 0,"
        sentences.append(f"A time ratio above {above} means later events.")
    if isinstance(problem.basis, StepBasis) and problem.basis.ends_all:
        sentences.append(
            "Nobody is cured, and the intercept is of the hazard before the last interval."
        )
    sentences += [text for term in problem.terms for text in term.caveats()]
    return " ".join(sentences + _time_varying_caveats(problem) + caveats(problem))


def caveats(problem: Problem) -> list[str]:
    """Where constant effects are not quite what their names say."""
    return _npmle_caveats(problem) + _parametric_caveats(problem)


def _time_varying_caveats(problem: Problem) -> list[str]:
    basis, found = problem.basis, []
    if varying := sorted(problem.terms.time_varying_columns):
        found.append(
            f"For {', '.join(varying)}, each of the baseline's terms has its own hazard ratio. "
            "Their mean counts them alike, however few events they have, so it is no overall "
            "effect and can even point the other way: use contrast()."
        )
        if basis.has_tail and basis.local_tail is None:
            found.append("With these knots the last term acts at all times, not only at the end.")
    return found


def _npmle_caveats(problem: Problem) -> list[str]:
    basis, found = problem.basis, []
    if isinstance(basis, StepBasis) and basis.stays_level:
        found.append(
            "Some whom the incidence counts as uncured are still event-free at the last event, "
            "so it describes more events than the data show. For effects on the cure, use "
            "contrast()."
        )
    return found


def _parametric_caveats(problem: Problem) -> list[str]:
    basis, baseline, found = problem.basis, problem.specification.baseline, []
    if not baseline.extrapolates:
        return []
    timed = [p for p in ("latency", "shape") if p in problem.designs and problem.designs[p].names]
    whose = " and ".join(f"{part}'s" for part in timed)
    cut = isinstance(basis, LawBasis) and np.isfinite(basis.horizon)
    adds_cure = getattr(baseline, "levels_off", False) and problem.specification.family != "none"
    if adds_cure and not cut and (timed or not problem.family.bounded):
        found.append(
            f"With a negative shape the {type(baseline).__name__} levels off and adds to the cure, "
            "so these are not effects on the cure or among those who have the event: use "
            "contrast()."
        )
    if timed == ["latency", "shape"] and baseline.accelerated:
        found.append("Under shape=, earlier and later quantiles have other time ratios.")
    if timed and problem.family.bounded and not baseline.accelerated:
        found.append(
            f"The {whose} are of the distribution that times the events. For the ratio of the "
            "hazards themselves, use contrast(estimand='hazard')."
        )
    if problem.depends_on_origin:
        found.append(
            f"The regression describes those who are event-free at {a_time(problem, basis.origin)}"
            ", the origin. With Outcome(..., origin=0) it describes everyone from time 0, which is "
            "another model."
        )
    if cut and timed:
        found.append(f"The {whose} are of the distribution before it is cut off at the threshold.")
    if basis.origin > 0 and timed and not problem.is_proportional:
        found.append(f"The {whose} are of the distribution from time 0, not from the origin.")
    return found
