"""Truncated, mixed and PyMC-only laws, with the few methods of SciPy's that we use."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate, optimize, special

from bayescure import _compat
from bayescure.errors import ModelError, suggest


class Truncated:
    def __init__(self, law: Any, lower: float, upper: float) -> None:
        self.law, (low, high) = law, law.support()
        self.lower, self.upper = max(lower, low), min(upper, high)
        self.below = float(law.cdf(lower))
        self.mass = float(law.cdf(upper)) - self.below

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def logpdf(self, x: Any) -> Any:
        inside = (self.lower <= x) & (x <= self.upper)
        return np.where(inside, self.law.logpdf(x) - np.log(self.mass), -np.inf)

    def cdf(self, x: Any) -> Any:
        return np.clip((self.law.cdf(x) - self.below) / self.mass, 0, 1)

    def ppf(self, share: Any) -> Any:
        return np.clip(self.law.ppf(self.below + self.mass * share), self.lower, self.upper)

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self.ppf(random_state.random(size))


class Mixed:
    def __init__(self, laws: Sequence[Any], weights: Sequence[float]) -> None:
        self.laws, self.weights = laws, np.array(weights)

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(law.support() for law in self.laws), strict=True)
        return min(lows), max(highs)

    def logpdf(self, x: Any) -> Any:
        each = np.stack([law.logpdf(x) for law in self.laws], axis=-1)
        return special.logsumexp(each + np.log(self.weights), axis=-1)

    def cdf(self, x: Any) -> Any:
        return np.stack([law.cdf(x) for law in self.laws], axis=-1) @ self.weights

    def ppf(self, share: float) -> float:
        low, *_, high = sorted(float(law.ppf(share)) for law in self.laws)
        if self.cdf(low) >= share or self.cdf(high) <= share:
            return low if self.cdf(low) >= share else high
        return optimize.brentq(lambda x: self.cdf(x) - share, low, high, xtol=1e-12 * (high - low))

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        each = np.array([law.rvs(size, random_state=random_state) for law in self.laws])
        return each[random_state.choice(len(each), size, p=self.weights), np.arange(size)]


def bounded(y: Any, low: float, high: float) -> tuple[Any, Any]:
    """A value between the bounds from one on the whole line, and the log of the map's slope."""
    if np.isinf(low) and np.isinf(high):
        return y, 0.0
    if np.isinf(low) or np.isinf(high):
        return (high - np.exp(y) if np.isinf(low) else low + np.exp(y)), y
    odds = np.exp(-y)
    return low + (high - low) / (1 + odds), np.log(high - low) - y - 2 * np.log1p(odds)


def unbounded(x: Any, low: float, high: float) -> Any:
    """The inverse of `bounded`."""
    if np.isinf(low) and np.isinf(high):
        return x
    if np.isinf(low) or np.isinf(high):
        return np.log(high - x if np.isinf(low) else x - low)
    return np.log((x - low) / (high - x))


def pymc_arguments(name: Any, known: Sequence[str]) -> list[str]:
    """The arguments of one of PyMC's continuous distributions of a single number."""
    pm = _compat.pymc()
    names = [
        each
        for each in pm.distributions.continuous.__all__
        # These are improper, circular or tabulated.
        if each not in ("Flat", "HalfFlat", "VonMises", "Interpolated", "PolyaGamma")
    ]
    if name not in names:
        valid = dict.fromkeys([*known, *names])
        raise ModelError(f"Unknown prior distribution {name!r}. {suggest(name, valid)}")
    parameters = inspect.signature(getattr(pm, name).dist).parameters.values()
    return [each.name for each in parameters if each.kind not in (2, 4)]  # Not *args or **kwargs.


class _Tabulated:
    """PyMC's density, integrated numerically, since many of its laws have no CDF or quantile."""

    def __init__(self, name: str, arguments: dict[str, float]) -> None:
        import pytensor.tensor as pt

        pm, mode = _compat.pymc(), _compat.interpreted()
        variable, x = getattr(pm, name).dist(**arguments), pt.dvector()
        self._log_density = pm.pytensorf.compile([x], pm.logp(variable, x), mode=mode)
        transform = pm.distributions.transforms._default_transform(  # noqa: SLF001 - no public way
            variable.owner.op, variable
        )
        ends = np.array([-np.inf, np.inf])
        with np.errstate(all="ignore"):  # The far ends overflow, and are meant to.
            if transform is not None:
                far = pt.as_tensor(np.array([-800.0, 800.0]))
                ends = transform.backward(far, *variable.owner.inputs).eval(mode=mode)
            self._ends = float(ends.min()), float(ends.max())
            many = getattr(pm, name).dist(**arguments, size=1000)
            draws = unbounded(pm.draw(many, random_seed=0, mode=mode), *self._ends)
            low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75])
            grid = middle + (high - low) * np.sinh(np.linspace(-14, 14, 40_001))
            self._values, slope = bounded(grid, *self._ends)
            density = np.nan_to_num(np.exp(self.logpdf(self._values) + slope), posinf=0)
        running = integrate.cumulative_trapezoid(density, grid, initial=0)
        if not abs(running[-1] - 1) < 0.01:
            raise ValueError("its density does not integrate to 1")
        rising = np.flatnonzero(np.diff(running) > 0)
        kept = slice(rising[0], rising[-1] + 2)
        self._values, self._shares = self._values[kept], running[kept] / running[-1]

    def support(self) -> tuple[float, float]:
        return self._ends

    def logpdf(self, x: Any) -> Any:
        with np.errstate(all="ignore"):  # PyMC computes both sides of its bounds.
            return self._log_density(np.ravel(x).astype(float)).reshape(np.shape(x))

    def cdf(self, x: Any) -> Any:
        return np.interp(x, self._values, self._shares)

    def ppf(self, share: Any) -> Any:
        return np.interp(share, self._shares, self._values)

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self.ppf(random_state.random(size))


@cache
def from_pymc(name: str, arguments: tuple[tuple[str, float], ...]) -> Any:
    try:
        return _Tabulated(name, dict(arguments))
    except (TypeError, ValueError, AssertionError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise ModelError(f"PyMC's {name} cannot take {dict(arguments)}: {reason}.") from None
