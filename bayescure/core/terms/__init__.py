"""A model's terms. Only this folder and the formula parser know which kinds there are."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.baselines.base import Basis
from bayescure.core.priors.axes import Axes
from bayescure.core.terms.base import AddedTerm, Arrays, Term
from bayescure.core.terms.offset import Offset
from bayescure.core.terms.random_intercepts import RandomIntercepts
from bayescure.core.terms.random_slopes import RandomSlopes
from bayescure.core.terms.slopes import IncidenceSlopes, RiskSlopes, ShapeSlopes, Slopes
from bayescure.core.terms.smooth import Smooth
from bayescure.core.terms.time_varying import TimeVaryingEffects
from bayescure.data.design import Design, Rows
from bayescure.data.formulas.formula import parse

ADDED: dict[str, type[AddedTerm]] = {
    "random intercepts": RandomIntercepts,
    "random slopes": RandomSlopes,
    "smooth": Smooth,
    "offset": Offset,
}
"""Each kind under the name by which the formula parser knows its syntax."""
_SLOPES = {"incidence": IncidenceSlopes, "risk": RiskSlopes, "shape": ShapeSlopes}


def needs_prior(formulas: Mapping[str, str]) -> bool:
    """Whether any term of these formulas has no maximum-likelihood estimate."""
    written = (each for part, text in formulas.items() for each in parse(text, part).added)
    return any(ADDED[each.kind].needs_prior for each in written)


def with_learnt(design: Design, data: pd.DataFrame, weights: np.ndarray) -> Design:
    """The design with what its added terms must remember of the fitted rows."""
    learnt = {
        written.text: ADDED[written.kind].learn(written, design.part, data, weights)
        for written in design.parsed.added
    }
    return replace(design, learnt=learnt)


def _slopes(design: Design, axes: Axes, basis: Basis, added: list[AddedTerm]) -> Slopes:
    if design.part == "shape" and basis.has_term_ratios:
        return TimeVaryingEffects(design, axes, basis.shape_terms)
    centre = sum(term.centre for term in added if term.part == design.part)
    return _SLOPES.get(design.part, Slopes)(design, axes, added_centre=centre)


class Terms:
    """Iterated in the order in which parameters are saved: each part's slopes, then the rest."""

    def __init__(self, designs: dict[str, Design], axes: dict[str, Axes], basis: Basis) -> None:
        self.added = [
            ADDED[written.kind](design, written)
            for design in designs.values()
            for written in design.parsed.added
        ]
        self.slopes = {
            part: _slopes(design, axes[part], basis, self.added) for part, design in designs.items()
        }

    def __iter__(self) -> Iterator[Term]:
        return iter([*self.slopes.values(), *self.added])

    def of(self, part: str) -> list[Term]:
        return [term for term in self if term.part == part]

    def by_part(self) -> list[Term]:
        """In the order in which users see them."""
        return [term for part in self.slopes for term in self.of(part)]

    def at_zero(self) -> tuple[Terms, Arrays]:
        """The terms that were centred, and their arrays for a subject whose columns are all 0."""
        centred = copy.copy(self)
        centred.added = [term for term in self.added if term.centre]
        numbers = {term.written.number: np.zeros(1) for term in centred.added}
        rows = {
            part: Rows(-np.divide([slopes.design.centre], slopes.design.scale), numbers)
            for part, slopes in self.slopes.items()
        }
        return centred, centred.arrays(rows)

    @property
    def needing_prior(self) -> AddedTerm | None:
        """The first that has no maximum-likelihood estimate."""
        return next((term for term in self.added if term.needs_prior), None)

    @property
    def by_group(self) -> AddedTerm | None:
        """The first that has an effect for each group."""
        return next((term for term in self.added if term.written.group), None)

    def why_untestable(self, part: str, effect: str) -> str | None:
        return next(filter(None, (term.why_untestable(effect) for term in self.of(part))), None)

    @property
    def time_varying_columns(self) -> list[str]:
        return [name for term in self for name in term.time_varying_columns()]

    def arrays(self, rows: dict[str, Rows]) -> Arrays:
        """What the predictors need of some subjects."""
        each = (term.arrays(rows[term.part]) for term in self.by_part())
        return {name: array for arrays in each for name, array in arrays.items()}

    def predictor(self, xp: Backend, part: str, arrays: Arrays, parameters: Parameters) -> Value:
        """One part's linear predictor, or None if the part has no terms."""
        each = (term.predictor(xp, arrays, parameters) for term in self.of(part))
        shares = [share for share in each if share is not None]
        return sum(shares[1:], shares[0]) if shares else None

    def in_new_group(self, parameters: Parameters, component: int, cause: int) -> Parameters:
        """The parameters for one group that is not in the data, which every subject is then in.

        Its effects are drawn independently for each ``component`` and ``cause`` of a fit.
        """
        changed = dict(parameters)
        # Fixed seeds, so that a prediction does not depend on what else is predicted.
        for seed, term in enumerate(self.added, 100 * (100 * component + cause)):
            changed |= term.in_new_group(parameters, np.random.default_rng(seed))
        return changed
