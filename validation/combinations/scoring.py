"""One design's record: each estimand's error, the checks' verdicts and the warnings."""

from typing import Any

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import bayescure as bc
from bayescure.errors import collecting
from bayescure.models import problem_of
from validation.combinations.cohorts import simulate
from validation.combinations.estimands import Questions
from validation.combinations.factors import SAMPLED, Design
from validation.combinations.fitting import fit_of, model_of
from validation.combinations.truth import Cause, causes_of

LARGE, SAMPLED_SIZE = 12_000, 2_000
_EARLIEST = 30
"""A later origin is put where so many have entered."""


def error_of(truth: float, row: Any) -> float:
    """In the standard errors that the interval implies, on the side on which the truth lies."""
    end = row["upper"] if truth > row["estimate"] else row["lower"]
    with np.errstate(all="ignore"):
        return float((row["estimate"] - truth) / abs(end - row["estimate"]) * ndtri(0.975))


def _verdicts(fit: Any, seed: int) -> dict[str, bool]:
    """Of each check that applies. The truth meets every one's assumption."""
    single = fit["first"] if hasattr(fit, "causes") else fit
    checks = {
        "predictive": lambda: bc.checks.predictive(fit, replicates=39, subjects=1500, seed=seed),
        "proportional_hazards": lambda: bc.checks.proportional_hazards(single, subjects=4000),
        "entry_law": lambda: bc.checks.entry_law(single),
        "external": lambda: bc.checks.external(single),
    }
    found = {}
    for name, check in checks.items():
        try:
            found[name] = bool(check().p_value > 0.05)
        except bc.ModelError:
            continue
    return found


def _fit(design: Design, data: Any, cause: Cause, rng: np.random.Generator, seed: int) -> Any:
    """If the first few entrants all have the event in their first interval, the NPMLE is infinite.

    It is then refused, with the advice to start a little later, and that is done.
    """
    model = model_of(design, data, cause, rng)
    may_be_infinite = (design["method"], design["entry"], design["times"]) == (
        "npmle",
        "late",
        "intervals",
    )
    try:
        return fit_of(design, model, seed)
    except bc.ModelError:
        if not may_be_infinite:
            raise
    origin = float(np.sort(data["entry"])[_EARLIEST])
    return fit_of(design, model_of(design, data, cause, rng, origin), seed)


def score(
    design: Design, seed: int, size: int | None = None, checks: bool = True
) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    causes = causes_of(design, rng)
    size = size or (SAMPLED_SIZE if design["method"] in SAMPLED else LARGE)
    data = simulate(design, causes, size, rng)
    with collecting() as notes, threadpool_limits(1):
        try:
            fit = _fit(design, data, causes[0], rng, seed)
        except (bc.DataError, bc.ModelError) as refusal:
            return {"design": design, "refused": str(refusal)}
        questions = Questions(design, causes, fit, problem_of(fit).basis.origin, data)
        errors = {name: error_of(truth, table.iloc[0]) for name, truth, table in questions.all()}
        verdicts = _verdicts(fit, seed) if checks else {}
    return {
        "design": design,
        "errors": errors,
        "verdicts": verdicts,
        "warnings": [[type(note).__name__, str(note)] for note in notes],
        "widened": bool(problem_of(fit).entry_units),
    }
