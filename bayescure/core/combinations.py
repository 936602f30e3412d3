"""The refusals of options that cannot go together, which only a frozen problem reveals."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayescure.core import remedies
from bayescure.data.remedies import either
from bayescure.errors import ModelError

if TYPE_CHECKING:
    from bayescure.core.problem import Problem


def check_combinations(problem: Problem) -> None:
    if "shape" in problem.designs:
        _check_shape(problem)
    if problem.specification.entry_model is not None and not problem.is_proportional:
        raise ModelError(
            "entry_model needs covariates that only multiply the hazard. It cannot be combined "
            "with shape=, or with latency covariates in a parametric distribution other than the "
            "mixture's Weibull. Use entry_model=None."
        )
    if problem.specification.external is not None:
        if grouped := problem.terms.by_group:
            raise ModelError(
                f"external cannot be combined with {grouped.title}, since it belongs to no group. "
                f"Use {grouped.without_prior}, and give external that column."
            )
        problem.joined()  # So that its faults are found now.


def still_shrunk(problem: Problem) -> Problem:
    """The problem, unless its new priors have lost a horseshoe that its columns need."""
    for part, design in problem.designs.items():
        if design.needs_shrinkage and part not in problem.shrunk:
            raise ModelError(
                f"The {part} formula's {len(design.names):,} columns are too many, or too alike, "
                "to be fitted without their horseshoe prior. Keep it, or make a model with fewer."
            )
    return problem


def _check_shape(problem: Problem) -> None:
    specification, shape, basis = problem.specification, problem.designs["shape"], problem.basis
    if shape.parsed.added or not shape.names:
        without = "".join(
            f", without {term.title}" for term in problem.terms.added if term.part == "shape"
        )
        raise ModelError(f"shape= takes a formula of covariates{without}.")
    if not basis.shape_terms:
        ways = ["use baseline=Weibull()"]
        if remedies.takes_spline(specification):
            ways.append("the default Spline()")
        raise ModelError(
            f"The baseline ({basis.words}) has no shape for shape= to change. {either(ways)}"
        )
    # Otherwise the hazards would be made to cross at a time that nobody chose.
    part = problem.family.hazard_part
    absent = set(shape.parsed.variables) - set(problem.designs[part].parsed.variables)
    if absent and (
        basis.has_term_ratios or not (basis.bounded or specification.baseline.accelerated)
    ):
        raise ModelError(
            f"shape= lets the effect of {min(absent)!r} change with time, so it needs that "
            f"effect: add it to the {part} formula too."
        )
