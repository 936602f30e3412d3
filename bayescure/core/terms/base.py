"""What a model term is: one additive piece of a part's linear predictor."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayescure.core.backend import NUMPY, Backend, Parameters, Value
from bayescure.core.priors.prior import Prior, rescaled
from bayescure.core.priors.variable import Variable
from bayescure.data.design import Design, Rows
from bayescure.data.formulas.formula import Added
from bayescure.data.labels import Labels
from bayescure.data.term_labels import TermLabel

Arrays: TypeAlias = dict[str, Value]
"""Named data arrays whose last axis runs over subjects (or quadrature nodes)."""
Labelled: TypeAlias = dict[str, tuple[Value, dict[str, list[str]]]]
"""Values by name, each with its dimension and that dimension's labels."""
REFIT_FACTOR = 4
"""The vague refit multiplies a default prior's scale by this, and the sceptical one divides it."""


class GroupEffect(NamedTuple):
    """One group's departure from an intercept or a slope."""

    column: str
    group: Any
    slope: str = ""
    """The coefficient that it departs from; empty for the intercept."""


@dataclass(frozen=True)
class Term(ABC):
    """The engines see a term's *parameters*, which the likelihood reads, and its *variables*,
    which have priors and give those parameters. Users see its *coefficients*.
    """

    design: Design

    needs_prior: ClassVar[bool] = False
    """Whether only its prior determines it, so that it has no maximum-likelihood estimate."""
    is_loose_without_prior: ClassVar[bool] = False
    """Whether its maximum-likelihood estimate is too noisy for the audit to hold a fit against."""
    has_direct_coefficients: ClassVar[bool] = True
    """False if its coefficients only summarise its parameters, so cannot be set or tabulated."""

    @property
    def part(self) -> str:
        return self.design.part

    @abstractmethod
    def arrays(self, rows: Rows) -> Arrays:
        """What `predictor` needs of some subjects, under names that no other term uses."""

    @abstractmethod
    def predictor(self, xp: Backend, arrays: Arrays, parameters: Parameters) -> Value:
        """Its share of the linear predictor, or None. The intercept is reported without it.

        It is made of its arrays, and of ``xp.dot`` or ``xp.take`` of them and its parameters.
        """

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """The length of each of its parameter vectors, in the order in which they are saved."""

    @abstractmethod
    def default_priors(self, unit: float) -> dict[str, Prior]:
        """By the names that ``priors=`` takes. ``unit`` is 1 on the logit or log hazard scale."""

    @abstractmethod
    def variables(self, priors: Mapping[str, Prior], chosen: frozenset[str]) -> list[Variable]:
        """In the order in which they are saved. ``chosen`` names the priors that the user gave."""

    @abstractmethod
    def parameters(self, xp: Backend, values: dict[str, Value], fixed: Arrays) -> Parameters:
        """From the variables' values, each a vector, and from the `constants`."""

    @abstractmethod
    def coefficients(self, xp: Backend, parameters: Parameters) -> dict[str, Value]:
        """Its rows of the summary, in the data's units."""

    @abstractmethod
    def effects(self) -> list[str]:
        """Those of its `coefficients` that are log ratios, and are 0 if it has no effect.

        They get p-values, ratios and a place in the forest plot. The rest must be positive.
        """

    def labels(self, data: pd.DataFrame, labels: Labels) -> dict[str, TermLabel]:
        """Its `coefficients` in the user's words. Any that it leaves out keep their names."""
        return {}

    def in_words(self, data: pd.DataFrame, labels: Labels) -> list[str]:
        """What it adds to a model, as a methods paragraph would list it."""
        return list(dict.fromkeys(label.variable for label in self.labels(data, labels).values()))

    def caveats(self) -> list[str]:
        """What a summary's caption must say, for its rows to be read rightly."""
        return []

    def mean_predictor(self, rows: Rows, shares: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The weighted mean of some subjects' `predictor`, for each draw."""
        each = self.predictor(NUMPY, self.arrays(rows), parameters)
        return np.zeros(1) if each is None else np.atleast_2d(each) @ shares

    def log_ratios(self) -> list[str]:
        """The `effects`, and any intercept."""
        return self.effects()

    def tested_as(self) -> dict[str, list[str]]:
        """The `effects` that each name in ``wald_test`` stands for."""
        return {name: [name] for name in self.effects()}

    def why_untestable(self, effect: str) -> str | None:
        """Why this term makes a Wald test of one of its part's coefficients meaningless."""
        return None

    def tested_values(self, effect: str, parameters: Parameters) -> np.ndarray:
        """What is all zero if one of its `effects` is, of shape (draws, values)."""
        return self.coefficients(NUMPY, parameters)[effect][:, None]

    def constants(
        self, priors: Mapping[str, Prior], chosen: frozenset[str]
    ) -> dict[str, np.ndarray]:
        """Numbers that `parameters` needs. They are passed as data, so compiled code is reused."""
        return {}

    def prior_groups(self) -> dict[str, list[str]]:
        """Names, narrower than the part's, that set several of its priors at once."""
        return {}

    def effect_priors(self) -> list[str]:
        """The priors on its effects' size, which the part's name sets."""
        return [f"{self.part}:{name}" for name in self.effects()]

    def refitted_priors(self) -> list[str]:
        """Those that the vague and the sceptical refits change."""
        return self.effect_priors()

    def sceptical_priors(self, priors: Mapping[str, Prior]) -> dict[str, Prior]:
        """What someone who doubts its effects would put in place of these."""
        return {key: rescaled(priors[key], 1 / REFIT_FACTOR) for key in self.refitted_priors()}

    def parameter_names(self) -> dict[str, list[str]]:
        """For a message: the coefficient to which each element of each parameter belongs."""
        return {}

    def if_infinite(self) -> tuple[str, str] | None:
        """Why its estimate may be infinite, and the remedy, where those of slopes do not apply."""
        return None

    def time_varying_columns(self) -> list[str]:
        """The design's columns whose hazard ratio it makes differ between the baseline's terms."""
        return []

    def group_effects(self, parameters: Parameters) -> dict[GroupEffect, Value]:
        """The rows of ``group_effects``."""
        return {}

    def for_arviz(self, parameters: Parameters) -> Labelled:
        """What ``idata`` shows of it, beside its variables and the part's coefficients."""
        return {}

    def in_new_group(self, parameters: Parameters, rng: np.random.Generator) -> Parameters:
        """The parameters that change for a group that is not in the data."""
        return {}


@dataclass(frozen=True)
class AddedTerm(Term):
    """A term with a syntax of its own, which the formula parser takes out before formulaic."""

    written: Added

    @property
    @abstractmethod
    def title(self) -> str:
        """What messages call this kind, in the plural."""

    def in_words(self, data: pd.DataFrame, labels: Labels) -> list[str]:
        return super().in_words(data, labels) or [self.written.text]

    def tested_as(self) -> dict[str, list[str]]:
        whole = {self.written.text: self.effects()} if self.effects() else {}
        return super().tested_as() | whole

    @classmethod
    def learn(cls, written: Added, part: str, data: pd.DataFrame, weights: np.ndarray) -> Any:
        """Check the fitted rows, and return as JSON values what it must remember of them."""
        return None

    @property
    def learnt(self) -> Any:
        """What `learn` returned. It is saved with the fit."""
        return self.design.learnt.get(self.written.text)

    @property
    def centre(self) -> float:
        """What `predictor` has taken off to centre it, for which the reported intercept allows."""
        return 0.0

    @property
    def without_prior(self) -> str:
        """The nearest plain term, as a formula has it, for where this one is refused."""
        return f"C({self.written.group})" if self.written.group else self.written.number
