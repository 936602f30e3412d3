"""Each group's random intercept and slopes, as departures or as the group's own slopes."""

from __future__ import annotations

import numpy as np

from bayescure.core.backend import NUMPY
from bayescure.core.coefficients import coefficients
from bayescure.core.terms.base import GroupEffect
from bayescure.errors import ModelError
from bayescure.results.batches.batch import Batch

Key = tuple[str, GroupEffect]
"""The part, and the effect."""


def _of_a_component(component: Batch, total: bool) -> dict[Key, np.ndarray]:
    problem, parameters = component.problem, component.parameters
    found = {
        (term.part, effect): values
        for term in problem.terms
        for effect, values in term.group_effects(parameters).items()
    }
    if not (total and found):
        return found
    overall = coefficients(NUMPY, problem, parameters)
    return {
        (part, effect): values + overall[part, effect.slope]
        for (part, effect), values in found.items()
        if effect.slope
    }


def group_keys(batch: Batch, total: bool) -> list[Key]:
    return list(_of_a_component(batch.components[0], total))


def group_values(batch: Batch, *, total: bool) -> tuple[list[Key], np.ndarray]:
    """A column for each key. With ``total``, of the slopes alone, with the overall one added."""
    if not batch.problem.terms.by_group:
        raise ModelError("The model has no random effects. Add (1 | column) to a formula.")
    if not (keys := group_keys(batch, total)):
        raise ModelError(
            "total=True gives each group's own slopes, and the model has no random slopes. Leave "
            "it out, or add a term such as (1 + arm | site)."
        )
    return keys, batch.stack(lambda one: np.column_stack([*_of_a_component(one, total).values()]))


def column_text(effect: GroupEffect) -> str:
    """As a formula has it: the column of groups, with any slope in front."""
    return f"{effect.slope} | {effect.column}" if effect.slope else effect.column


def caption(keys: list[Key], *, total: bool) -> str:
    if total:
        return "Each group's own slope: the overall one and the group's departure from it."
    if not any(effect.slope for _, effect in keys):
        return "Random intercepts."
    words = "Random effects, as departures from the overall coefficients."
    if not all(effect.slope for _, effect in keys):
        words += " The intercepts are at the means of the covariates that have random slopes."
    return words
