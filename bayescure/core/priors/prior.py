"""`Prior`: one distribution, stated in the user's units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from bayescure._public import public
from bayescure.core.priors import numerical
from bayescure.core.priors.laws import LAWS, stretched
from bayescure.errors import ModelError, listing, suggest

_BOUNDS = ("lower", "upper")
_HORSESHOE, _SLAB = "Horseshoe", 1.0
"""The slab's default scale is a ratio of up to 16 either way, for each SD of a column."""


@public
class Prior:
    """A prior distribution, with PyMC's name and arguments, in the units of your data.

    Any of PyMC's continuous distributions will do, and ``lower`` and ``upper`` truncate it. A
    positive parameter needs one that cannot be negative.

    Parameters
    ----------
    distribution
        Its name in PyMC, such as ``"Normal"``.
    parameters
        Its arguments in PyMC, such as ``sigma=0.5``.

    Examples
    --------
    >>> Prior("Normal", mu=0, sigma=0.5)
    Normal(mu=0, sigma=0.5)
    >>> Prior("Normal", sigma=1, lower=0)
    Normal(mu=0, sigma=1, lower=0)
    >>> Prior.ratio_between(0.5, 2)
    Normal(mu=0, sigma=0.3537)
    """

    _components: tuple[tuple[float, Prior], ...] = ()

    def __init__(self, distribution: str, **parameters: float) -> None:
        known = LAWS.get(distribution) if isinstance(distribution, str) else None
        defaults: dict[str, Any] = known.defaults if known else {}
        if distribution == _HORSESHOE:
            self._distribution, self._parameters = distribution, _of_a_horseshoe(parameters)
            return
        if not (known and parameters.keys() <= {*defaults, *_BOUNDS}):
            valid = dict.fromkeys([*numerical.pymc_arguments(distribution, list(LAWS)), *_BOUNDS])
            for name in parameters.keys() - valid.keys():
                raise ModelError(f"{distribution} has no argument {name!r}. {suggest(name, valid)}")
            defaults = {}
        values: dict[str, Any] = {**defaults, **parameters}
        for name, value in values.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ModelError(f"{distribution} needs a finite number for each of "
                                 f"{listing(values)}; {name} is {value!r}.")  # fmt: skip
            if value <= 0 and defaults.get(name, 0) is None:
                raise ModelError(f"{distribution}'s {name} must be positive, not {value}.")
        self._distribution = distribution
        self._parameters = {name: float(value) for name, value in values.items()}
        if not is_plain(self) and getattr(law_of(self), "mass", 1) < 1e-8:
            raise ModelError(f"{self} has next to no probability between its bounds.")

    @classmethod
    def mixture(cls, components: Sequence[Prior], weights: Sequence[float]) -> Prior:
        """A mixture of priors, with weights that sum to 1.

        With an earlier study's result as one component and a vague prior as the other, the study
        is borrowed from where the data agree with it, and let go where they do not.

        Parameters
        ----------
        components, weights
            The priors, and the probability of each.

        Examples
        --------
        >>> earlier, vague = Prior("Normal", mu=0.7, sigma=0.2), Prior("Normal", sigma=2.5)
        >>> Prior.mixture([earlier, vague], weights=[0.8, 0.2])
        0.8 Normal(mu=0.7, sigma=0.2) + 0.2 Normal(mu=0, sigma=2.5)
        """
        several = isinstance(components, list | tuple) and len(components) > 1
        if not (several and all(isinstance(each, Prior) for each in components)):
            raise ModelError("A mixture needs a list of two or more Prior objects.")
        if any(map(is_horseshoe, components)):
            raise ModelError(
                "A horseshoe is a prior on a whole part, so it cannot be in a mixture."
            )
        shares = np.asarray(weights)
        numbers = shares.dtype.kind in "fi" and shares.shape == (len(components),)
        if not (numbers and (shares > 0).all() and abs(shares.sum() - 1) < 1e-6):
            raise ModelError(
                f"A mixture needs {len(components)} positive weights that sum to 1, not {weights}."
            )
        mixed = object.__new__(cls)
        flat = tuple(
            (float(share / shares.sum()) * inner, part)
            for share, each in zip(shares, components, strict=True)
            for inner, part in each.components or ((1.0, each),)
        )
        vars(mixed).update(_distribution="Mixture", _parameters={}, _components=flat)
        return mixed

    @classmethod
    def horseshoe(cls, *, expected: float, slab: float = _SLAB) -> Prior:
        """The regularised horseshoe, for a part with many covariates of which few matter.

        It pulls most slopes to 0, and leaves clear effects nearly as they are. Give it under a
        part's name. A term that has a prior of its own is not shrunk. With it a formula may have
        more columns than there are subjects.

        Parameters
        ----------
        expected
            Roughly how many of the columns have an effect.
        slab
            The usual size of such an effect: a log ratio for each standard deviation of a column,
            or between its two values.

        Examples
        --------
        >>> {"risk": Prior.horseshoe(expected=5), "risk:arm": Prior("Normal", sigma=1)}
        {'risk': Horseshoe(expected=5, slab=1), 'risk:arm': Normal(mu=0, sigma=1)}
        """
        return cls(_HORSESHOE, expected=expected, slab=slab)

    @classmethod
    def ratio_between(cls, lower: float, upper: float, *, prob: float = 0.95) -> Prior:
        """A normal prior on a coefficient whose odds or hazard ratio lies between two values.

        Parameters
        ----------
        lower, upper
            The two ratios, per unit of the covariate.
        prob
            The probability that the ratio lies between them.
        """
        numbers = all(isinstance(value, Real) for value in (lower, upper, prob))
        if not (numbers and 0 < lower < upper < math.inf and 0 < prob < 1):
            raise ModelError("ratio_between needs 0 < lower < upper and 0 < prob < 1.")
        low, high = math.log(lower), math.log(upper)
        return cls(
            "Normal", mu=(low + high) / 2, sigma=(high - low) / 2 / stats.norm.ppf((1 + prob) / 2)
        )

    @property
    def distribution(self) -> str:
        """The distribution's name."""
        return self._distribution

    @property
    def parameters(self) -> dict[str, float]:
        """The distribution's arguments."""
        return dict(self._parameters)

    @property
    def components(self) -> tuple[tuple[float, Prior], ...]:
        """A mixture's weights and priors, in pairs; otherwise empty."""
        return self._components

    def interval(self, prob: float = 0.95) -> tuple[float, float]:
        """The equal-tailed interval that holds ``prob`` of the prior."""
        law = law_of(self)
        return float(law.ppf((1 - prob) / 2)), float(law.ppf((1 + prob) / 2))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self._distribution, frozenset(self._parameters.items()), self._components))

    def __repr__(self) -> str:
        if self._components:
            return " + ".join(f"{weight:.4g} {prior}" for weight, prior in self._components)
        arguments = ", ".join(f"{name}={value:.4g}" for name, value in self._parameters.items())
        return f"{self._distribution}({arguments})"


def _of_a_horseshoe(parameters: Mapping[str, Any]) -> dict[str, float]:
    values = {"expected": None, "slab": _SLAB, **parameters}
    are_positive = (
        isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf
        for value in values.values()
    )
    if values.keys() != {"expected", "slab"} or not all(are_positive):
        raise ModelError(
            "A horseshoe takes expected, the number of effects, and perhaps slab, their size. Each "
            f"is a positive number; got {dict(parameters)}."
        )
    return {name: float(value) for name, value in values.items()}


def is_horseshoe(prior: object) -> bool:
    return isinstance(prior, Prior) and prior.distribution == _HORSESHOE


def is_tabled(prior: Prior) -> bool:
    """Whether it is one of `LAWS`, truncated or not."""
    law = LAWS.get(prior.distribution)
    return law is not None and prior.parameters.keys() - _BOUNDS == law.defaults.keys()


def is_plain(prior: Prior) -> bool:
    """Whether it is one of `LAWS` as it stands."""
    return is_tabled(prior) and prior.parameters.keys().isdisjoint(_BOUNDS)


def truncation(prior: Prior) -> tuple[dict[str, float], dict[str, float]]:
    """The distribution's own arguments, and any bounds that truncate it."""
    own = [] if is_tabled(prior) else numerical.pymc_arguments(prior.distribution, ())
    arguments = prior.parameters
    cut = [name for name in _BOUNDS if name in arguments and name not in own]
    return arguments, {name: arguments.pop(name) for name in cut}


def law_of(prior: Prior) -> Any:
    """The prior with SciPy's ``support``, ``logpdf``, ``cdf``, ``ppf`` and ``rvs``."""
    if is_horseshoe(prior):
        raise ModelError(
            "A horseshoe depends on the numbers of columns and events. To see what it implies for "
            "a model, use its prior_predictive()."
        )
    if prior.components:
        weights, parts = zip(*prior.components, strict=True)
        return numerical.Mixed([*map(law_of, parts)], weights)
    arguments, bounds = truncation(prior)
    if is_tabled(prior):
        law = LAWS[prior.distribution].scipy(*arguments.values())
    else:
        law = numerical.from_pymc(prior.distribution, tuple(arguments.items()))
    if not bounds:
        return law
    return numerical.Truncated(law, bounds.get("lower", -np.inf), bounds.get("upper", np.inf))


def support_of(prior: Prior) -> tuple[float, float]:
    if is_plain(prior):  # SciPy takes a millisecond to make each law.
        return 0.0 if LAWS[prior.distribution].positive else -np.inf, np.inf
    low, high = law_of(prior).support()
    return float(low), float(high)


def rescaled(prior: Prior, factor: float) -> Prior:
    """The prior of ``factor`` times the parameter, for one that `is_plain`."""
    return Prior(prior.distribution, **stretched(prior.distribution, prior.parameters, factor))


def prior_to_plain(prior: Prior) -> dict[str, Any]:
    """As JSON values, in the form that a plan gives them."""
    if prior.components:
        weights, parts = zip(*prior.components, strict=True)
        return {"mixture": [*map(prior_to_plain, parts)], "weights": list(weights)}
    return {"distribution": prior.distribution, **prior.parameters}


def prior_from_plain(plain: Mapping[str, Any]) -> Prior:
    if "mixture" in plain:
        return Prior.mixture([*map(prior_from_plain, plain["mixture"])], plain["weights"])
    return Prior(**plain)
