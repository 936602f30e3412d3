"""`Prior`: one distribution, stated in the user's units."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

from scipy import stats

from bayescure.errors import ModelError, check_choice, listing, suggest


class _Law(NamedTuple):
    positive: bool
    defaults: dict[str, float | None]
    scipy: Callable[..., Any]


# Names and arguments are PyMC's.
_LAWS = {
    "Normal": _Law(False, {"mu": 0, "sigma": None}, lambda mu, sigma: stats.norm(mu, sigma)),
    "StudentT": _Law(
        False, {"nu": None, "mu": 0, "sigma": None}, lambda nu, mu, sigma: stats.t(nu, mu, sigma)
    ),
    "Cauchy": _Law(
        False, {"alpha": 0, "beta": None}, lambda alpha, beta: stats.cauchy(alpha, beta)
    ),
    "Laplace": _Law(False, {"mu": 0, "b": None}, lambda mu, b: stats.laplace(mu, b)),
    "HalfNormal": _Law(True, {"sigma": None}, lambda sigma: stats.halfnorm(0, sigma)),
    "HalfCauchy": _Law(True, {"beta": None}, lambda beta: stats.halfcauchy(0, beta)),
    "Exponential": _Law(True, {"lam": None}, lambda lam: stats.expon(0, 1 / lam)),
    "Gamma": _Law(
        True, {"alpha": None, "beta": None}, lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta)
    ),
    "LogNormal": _Law(
        True, {"mu": 0, "sigma": None}, lambda mu, sigma: stats.lognorm(sigma, 0, math.exp(mu))
    ),
}


def location_name(distribution: str) -> str:
    """The argument that locates a distribution on the whole line."""
    return "alpha" if distribution == "Cauchy" else "mu"


class Prior:
    """A prior distribution, with PyMC's name and arguments, in the units of your data.

    Coefficients take Normal, StudentT, Cauchy or Laplace. Positive parameters take HalfNormal,
    HalfCauchy, Exponential, Gamma or LogNormal.

    Examples
    --------
    >>> Prior("Normal", mu=0, sigma=0.5)
    Normal(mu=0, sigma=0.5)
    >>> Prior.ratio_between(0.5, 2)
    Normal(mu=0, sigma=0.3537)
    """

    def __init__(self, distribution: str, **parameters: float) -> None:
        check_choice("prior distribution", distribution, _LAWS)
        defaults = _LAWS[distribution].defaults
        for name in parameters.keys() - defaults.keys():
            raise ModelError(f"{distribution} has no argument {name!r}. {suggest(name, defaults)}")
        values: dict[str, Any] = {**defaults, **parameters}
        for name, value in values.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ModelError(f"{distribution} needs a finite number for each of "
                                 f"{listing(defaults)}; {name} is {value!r}.")  # fmt: skip
            if value <= 0 and defaults[name] is None:
                raise ModelError(f"{distribution}'s {name} must be positive, not {value}.")
        self._distribution = distribution
        self._parameters = {name: float(value) for name, value in values.items()}

    @classmethod
    def ratio_between(cls, lower: float, upper: float, *, prob: float = 0.95) -> Prior:
        """A normal prior on a coefficient whose odds or hazard ratio lies between two values.

        The ratio is per unit of the covariate, and is inside with probability ``prob``.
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

    def interval(self, prob: float = 0.95) -> tuple[float, float]:
        """The equal-tailed interval that holds ``prob`` of the prior."""
        low, high = scipy_law(self).interval(prob)
        return float(low), float(high)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self._distribution, *self._parameters.values()))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value:.4g}" for name, value in self._parameters.items())
        return f"{self._distribution}({arguments})"


def scipy_law(prior: Prior) -> Any:
    return _LAWS[prior.distribution].scipy(**prior.parameters)


def distributions(*, positive: bool) -> list[str]:
    return [name for name, law in _LAWS.items() if law.positive == positive]


def rescaled(prior: Prior, factor: float) -> Prior:
    """The prior of ``factor`` times the parameter."""
    name, values = prior.distribution, prior.parameters
    if name == "LogNormal":
        values["mu"] += math.log(factor)
    elif name in ("Gamma", "Exponential"):
        values["beta" if name == "Gamma" else "lam"] /= factor
    else:
        values = {key: value * (1 if key == "nu" else factor) for key, value in values.items()}
    return Prior(name, **values)
