"""From the engines' centred and scaled parameters to the coefficients that users read."""

from __future__ import annotations

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.entry import ENTRY_LAWS, SIGNED
from bayescure.core.problem import Problem


def coefficients(
    xp: Backend, problem: Problem, parameters: Parameters
) -> dict[tuple[str, str], Value]:
    """Every row of the summary table, keyed by (part, term)."""
    rows = {
        (term.part, name): values
        for term in problem.terms.by_part()
        for name, values in term.coefficients(xp, parameters).items()
    }
    for i, name in enumerate(ENTRY_LAWS[problem.specification.entry_model or "uniform"]):
        value = parameters["entry"][..., i]
        unit = problem.basis.horizon if name == "scale" else 1.0
        rows["entry", name] = value if name in SIGNED else unit * xp.exp(value)
    return rows


def is_regression(problem: Problem, part: str, name: str) -> bool:
    """Whether a summary row is a regression coefficient, and so can be exponentiated."""
    return any(name in term.log_ratios() for term in problem.terms.of(part))


def is_positive(problem: Problem, part: str, name: str) -> bool:
    """Whether a summary row can only be above 0, as a standard deviation or a scale can."""
    return name not in SIGNED if part == "entry" else not is_regression(problem, part, name)
