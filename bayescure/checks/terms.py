"""Hou et al.'s screening and backward selection of terms, by joint Wald tests on the NPMLE."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from bayescure._choices import Maximiser
from bayescure._public import public
from bayescure.data.periods import HANDFUL, known_cured
from bayescure.errors import ModelError, check_choice
from bayescure.models import Model, model_of, problem_of
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.table import Table, table


class Selection(NamedTuple):
    """The model that is left, and each step that led to it."""

    model: Model
    steps: Table


def _factors(model: Model) -> dict[str, list[str]]:
    """Each term's factors, as they must be written in a formula."""
    if not isinstance(model, Model):
        raise ModelError("This takes a MixtureCure or PromotionTimeCure with every candidate term.")
    if added := problem_of(model).terms.added:
        raise ModelError(
            f"Selection tests slopes by maximum likelihood. It takes no {added[0].title}."
        )
    if problem_of(model).shrunk:
        raise ModelError("Selection tests slopes by maximum likelihood. It takes no horseshoe.")

    def written(factor: Any) -> str:
        if factor.eval_method.value == "lookup":
            return factor.expr if factor.expr.isidentifier() else f"`{factor.expr}`"
        return (
            factor.expr if re.fullmatch(r"[\w.]+\([^()]*\)", factor.expr) else f"{{{factor.expr}}}"
        )

    return {
        str(term): [written(factor) for factor in term.factors]
        for design in problem_of(model).designs.values()
        for term in design.parsed.fixed
        if str(term) != "1"
    }


def _only(model: Model, terms: Sequence[str]) -> Model:
    """The same rows, with each of these terms in the parts that had it."""
    problem, factors = problem_of(model), _factors(model)
    formulas = {
        part: " + ".join(":".join(factors[t]) for t in design.terms if t in terms) or "1"
        for part, design in problem.designs.items()
    }
    formulas = {part: text for part, text in formulas.items() if part != "shape" or text != "1"}
    smaller, priors = problem.with_formulas(formulas, None), problem.specification.priors
    if isinstance(priors, dict):
        valid = smaller.prior_targets
        priors = {name: prior for name, prior in priors.items() if name in valid}
    return model_of(smaller.with_priors(priors))


def _fit(model: Model, method: str) -> Estimate:
    check_choice("method", method, ("npmle", "mle"))
    estimate = getattr(model, method)(progress=False)
    if not estimate.converged:
        problem = problem_of(model)
        formulas, remedy = problem.specification.formulas, "Remove a term."
        if "incidence" in formulas and known_cured(problem.cohort) <= HANDFUL:
            remedy = "Few or none are known to be cured: select the terms of a PromotionTimeCure."
        raise ModelError(f"The model {formulas} has no finite estimate to test. {remedy}")
    return estimate


@public
def screen_terms(model: Model, *, method: Maximiser = "npmle") -> Table:
    """Fit each of the model's terms alone, and test it jointly over both parts.

    An interaction is fitted with its main effects. Every fit uses the model's own rows.

    Parameters
    ----------
    model
        A model with every candidate term.
    method
        ``"npmle"`` or ``"mle"``.
    """
    factors, tests = _factors(model), {}
    for term, own in factors.items():
        within = [other for other in factors if set(factors[other]) <= set(own)]
        tests[term] = _fit(_only(model, within), method).wald_test(term)
    frame = pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="term"))
    return table(frame, "Wald tests of each term, fitted alone.")


@public
def select_terms(
    model: Model,
    *,
    keep: Sequence[str] = (),
    screen: float = 0.2,
    stay: float = 0.1,
    method: Maximiser = "npmle",
) -> Selection:
    """Screen the model's terms one at a time, then remove the weakest until all are significant.

    The intervals of the model that is left take no account of the selection, so are too narrow.

    Parameters
    ----------
    model
        A model with every candidate term.
    keep
        Terms that stay whatever their p-values, such as the exposure. A main effect also stays
        for as long as an interaction of it does.
    screen, stay
        The p-value below which a term passes the screening, and stays in the model.
    method
        ``"npmle"`` or ``"mle"``.
    """
    factors, keep = _factors(model), [keep] if isinstance(keep, str) else keep
    for term in keep:
        check_choice("term", term, factors)
    if not (0 < screen <= 1 and 0 < stay <= 1):
        raise ModelError("screen and stay are p-values, above 0 and at most 1.")
    terms, steps = list(factors), []

    def removable() -> list[str]:
        return [
            term
            for term in terms
            if term not in keep and not any(set(factors[term]) < set(factors[t]) for t in terms)
        ]

    screening = screen_terms(model, method=method)
    for term in reversed(factors):  # Interactions come last in a formula, so go first here.
        dropped = term in removable() and screening["p_value"][term] >= screen
        steps.append(("screening", term, screening["p_value"][term], dropped))
        terms = [t for t in terms if not (dropped and t == term)]
    while candidates := removable():
        estimate = _fit(_only(model, terms), method)
        p_value, term = max((estimate.wald_test(term).p_value, term) for term in candidates)
        steps.append(("backward", term, p_value, p_value >= stay))
        if p_value < stay:
            break
        terms.remove(term)
    frame = pd.DataFrame(steps, columns=["stage", "term", "p_value", "removed"])
    caption = f"Screening at p < {screen:g}, then backward selection at p < {stay:g}."
    return Selection(_only(model, terms), table(frame, caption))
