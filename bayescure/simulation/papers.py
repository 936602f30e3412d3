"""The simulation designs of four papers. docs/validation.md says how each was read."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit

from bayescure._public import public
from bayescure.core.baselines.spline import Spline
from bayescure.data.outcome import Outcome
from bayescure.datasets.pregnancy import MOST_SIMULATED
from bayescure.errors import ModelError, check_choice, check_count
from bayescure.models import MixtureCure, PromotionTimeCure
from bayescure.simulation.design import Design

Rng = np.random.Generator
Population = Callable[[Rng, int], pd.DataFrame]
"""Draws subjects before selection, with their true ``time`` and their ``entry``."""

_WEEKS = 20.0
_CALIBRATION_SIZE = 400_000
"""Subjects by which a design's rates of truncation and censoring are set, to about 0.1%."""
_MIXTURE = partial(
    MixtureCure,
    outcome=Outcome("time", "event", entry="entry", threshold=_WEEKS),
    incidence="Z1 + Z2",
    latency="Z1 + Z2",
)


def _check_range(name: str, value: Any, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise ModelError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")


def _enrolled(population: Population, rng: Rng, n: int) -> pd.DataFrame:
    """The first ``n`` subjects who are event-free at entry."""
    batches: list[pd.DataFrame] = []
    while sum(map(len, batches)) < n:
        drawn = population(rng, 2 * n)
        batches.append(drawn[drawn["time"] > drawn["entry"]])
    return pd.concat(batches, ignore_index=True).head(n)


def _bound(share_at: Callable[[float], float], share: float, low: float, high: float) -> float:
    """The bound of a uniform law at which a share of the subjects is truncated or censored."""
    return float(optimize.brentq(lambda bound: share_at(bound) - share, low, high, xtol=1e-4))


def _mixture_truth(incidence: tuple[float, ...], latency: tuple[float, ...]) -> dict[str, float]:
    names = ("incidence:Intercept", "incidence:Z1", "incidence:Z2", "latency:Z1", "latency:Z2")
    return dict(zip(names, (*incidence, *latency), strict=True))


def _mixture_times(rng: Rng, truth: dict[str, float], z1: np.ndarray, z2: np.ndarray) -> np.ndarray:
    """The susceptible have a uniform baseline over the 20 weeks; the cured's time is infinite."""
    intercept, a1, a2, b1, b2 = truth.values()
    susceptible = rng.random(len(z1)) < expit(intercept + a1 * z1 + a2 * z2)
    times = -_WEEKS * np.expm1(-rng.exponential(size=len(z1)) / np.exp(b1 * z1 + b2 * z2))
    return np.where(susceptible, np.minimum(times, np.nextafter(_WEEKS, 0)), np.inf)


def _followed(cohort: pd.DataFrame, until: Any) -> pd.DataFrame:
    end, time = np.minimum(until, _WEEKS), cohort["time"]
    return cohort.assign(time=np.minimum(time, end), event=(time < end).astype(int))


def _cure(subject: dict[str, float], given: float | None = None) -> dict[str, Any]:
    return {"cure probability": lambda fit, prob: fit.cure_probability(subject, given, prob=prob)}


@public
def hou(n: int = 200, *, truncation: float = 0.2, censoring: float = 0.2) -> Design:
    """Hou et al.'s design: a mixture with 75% cured, delayed entry and cure seen at week 20.

    Entry is uniform from week 0 and censoring from week 15, to bounds that give the shares asked
    for. The columns are ``Z1``, ``Z2``, ``entry``, ``time`` and ``event``. The cure probability is
    at Z1 = 4 and Z2 = 0.

    Parameters
    ----------
    n
        The number of subjects enrolled.
    truncation
        The share of the uncured who have the event before they would enter, up to 0.24.
    censoring
        The share of the enrolled who are censored, up to 0.75.

    Examples
    --------
    >>> hou(500).simulate(seed=1).shape
    (500, 5)
    """
    check_count("n", n, most=MOST_SIMULATED)
    _check_range("truncation", truncation, 0, 0.24)
    _check_range("censoring", censoring, 0, 0.75)
    truth = _mixture_truth((1.0, -0.63, 1.0), (-0.2, 0.3))

    def population(rng: Rng, size: int, latest_entry: float) -> pd.DataFrame:
        z1, z2 = rng.normal(4, 1, size), rng.binomial(1, 0.3, size)
        entry, time = latest_entry * rng.random(size), _mixture_times(rng, truth, z1, z2)
        return pd.DataFrame({"Z1": z1, "Z2": z2, "entry": entry, "time": time})

    many = population(np.random.default_rng(0), _CALIBRATION_SIZE, 1.0)
    lead = (many["time"] / many["entry"])[np.isfinite(many["time"])]
    latest_entry = min(float(lead.quantile(truncation)), 15.0) if truncation else 0.0
    exposed = np.clip(many["time"][many["time"] > latest_entry * many["entry"]], 15, _WEEKS) - 15
    width = censoring and _bound(lambda w: np.minimum(exposed / w, 1).mean(), censoring, 1, 1e9)

    def generate(rng: Rng) -> pd.DataFrame:
        cohort = _enrolled(partial(population, latest_entry=latest_entry), rng, n)
        return _followed(cohort, 15 + width * rng.random(n) if censoring else np.inf)

    name = f"hou(n={n}, truncation={truncation:g}, censoring={censoring:g})"
    cure = {"cure probability": float(expit(0.63 * 4 - 1))}
    return Design(name, generate, _MIXTURE, truth | cure, _cure({"Z1": 4, "Z2": 0}))


@public
def piao(
    n: int = 300, *, entry: str = "uniform", censoring: float = 0.1, centred: bool = False
) -> Design:
    """Piao et al.'s design: a mixture with few cured, whose entry times can be modelled.

    The model has that ``entry_model``. The columns are ``Z1``, ``Z2``, ``entry``, ``time`` and
    ``event``. The cure probability is at covariates 0.

    Parameters
    ----------
    n
        The number of subjects enrolled.
    entry
        ``"uniform"`` over the 20 weeks (length-biased sampling), or ``"weibull"`` with shape 1
        and scale 2.8, truncated at week 20.
    censoring
        The share of the enrolled, cured or not, who are censored, up to 0.75. The time from
        entry to censoring is uniform from 0.
    centred
        Whether Z1 is ±0.5 instead of 0 or 1. The paper's text has 0 or 1, but its 25% cured and
        its tables' standard deviations are those of ±0.5.
    """
    check_count("n", n, most=MOST_SIMULATED)
    check_choice("centred", centred, (False, True))
    check_choice("entry", entry, ("uniform", "weibull"))
    _check_range("censoring", censoring, 0, 0.75)
    truth = _mixture_truth((1.2, 1.0, 1.0), (-0.5, 1.0))

    def population(rng: Rng, size: int) -> pd.DataFrame:
        z1 = rng.binomial(1, 0.5, size) - 0.5 * centred
        z2, share = rng.uniform(-0.5, 0.5, size), rng.random(size)
        start = -2.8 * np.log1p(share * np.expm1(-_WEEKS / 2.8))
        start = _WEEKS * share if entry == "uniform" else start
        time = _mixture_times(rng, truth, z1, z2)
        return pd.DataFrame({"Z1": z1, "Z2": z2, "entry": start, "time": time})

    many = _enrolled(population, np.random.default_rng(0), _CALIBRATION_SIZE // 2)
    exposed = np.minimum(many["time"], _WEEKS) - many["entry"]
    width = censoring and _bound(lambda w: np.minimum(exposed / w, 1).mean(), censoring, 1, 1e9)

    def generate(rng: Rng) -> pd.DataFrame:
        cohort = _enrolled(population, rng, n)
        return _followed(cohort, cohort["entry"] + width * rng.random(n) if censoring else np.inf)

    more = {"entry:shape": 1.0, "entry:scale": 2.8} if entry == "weibull" else {}
    more["cure probability"] = float(expit(-1.2))
    name = (
        f"piao(n={n}, entry={entry}, censoring={censoring:g}{', centred=True' if centred else ''})"
    )
    model = partial(_MIXTURE, entry_model=entry)
    return Design(name, generate, model, truth | more, _cure({"Z1": 0, "Z2": 0}))


@public
def liu(
    n: int = 100,
    *,
    intercept: float = 0.0,
    slope: float = 0.5,
    spacing: float = 0.2,
    length: float = 3.0,
) -> Design:
    """Liu and Shen's design: a promotion-time model, seen only at random examinations.

    S(t) = exp(-exp(intercept + slope Z) (1 - exp(-t))), with Z uniform on (-1, 1). The columns
    are ``Z``, ``lower`` and ``upper``. Events go on after the study ends, and a fit takes "cured"
    to mean event-free then, so the true ``risk:Intercept`` is ``intercept`` plus
    log(1 - exp(-length)). The cure probability is at Z = 0.

    Parameters
    ----------
    n, intercept, slope
        The number of subjects, and the coefficients.
    spacing, length
        The mean time between examinations, which form a Poisson process, and the length of the
        study. The paper has 0.2 with 3, and 0.5 with 5.
    """
    check_count("n", n, most=MOST_SIMULATED)
    _check_range("intercept", intercept, -10, 10)
    _check_range("slope", slope, -10, 10)
    _check_range("spacing", spacing, 1e-6, 100)
    _check_range("length", length, 1e-3, 100)

    def generate(rng: Rng) -> pd.DataFrame:
        z = rng.uniform(-1, 1, n)
        time = np.minimum(_exponential_time(rng, np.exp(intercept + slope * z)), length)
        # A Poisson process has no memory, so the examinations on each side are exponential.
        before, after = rng.exponential(spacing, (2, n))
        upper = np.where(time + after < length, time + after, np.inf)
        return pd.DataFrame({"Z": z, "lower": np.maximum(time - before, 0), "upper": upper})

    total = math.exp(intercept) * -math.expm1(-length)
    truth = {"risk:Intercept": math.log(total), "risk:Z": slope}
    model = partial(PromotionTimeCure, outcome=Outcome(lower="lower", upper="upper"), risk="Z")
    name = f"liu(n={n}, {intercept=:g}, {slope=:g}, {spacing=:g}, {length=:g})"
    return Design(
        name, generate, model, truth | {"cure probability": math.exp(-total)}, _cure({"Z": 0})
    )


def _exponential_time(rng: Rng, total: np.ndarray) -> np.ndarray:
    """Event times under the cumulative hazard total x (1 - exp(-t)); infinite for the cured."""
    share = rng.exponential(size=len(total)) / total
    return np.where(share < 1, -np.log1p(-np.where(share < 1, share, 0)), np.inf)


@public
def wu(n: int = 200, *, intercept: float = 1.2, truncation: str = "light") -> Design:
    """Wu et al.'s design: a promotion-time model with entry, exact times and intervals.

    The cumulative hazard is exp(intercept + 0.7 Z1 - 0.5 Z2) (1 - exp(-t)) / (1 - exp(-4)) up to
    the threshold, 4. Each subject is watched from entry to a time U, then seen once more at V.
    The columns are ``Z1``, ``Z2``, ``entry``, ``lower`` and ``upper``, and the model has the
    paper's sieve. The increments of the cumulative hazard, and the cure probability, are at
    covariates 0 and from time 1.

    Parameters
    ----------
    n
        The number of subjects enrolled.
    intercept
        The paper's 1.2, 0 and -1.2 cure 14%, 45% and 76% of the population.
    truncation
        ``"light"`` has entry uniform on (0, 1), and U and V on (1, 4.5). ``"heavy"`` has entry
        on (0, 4), and U and V on (entry, 4.5).
    """
    check_count("n", n, most=MOST_SIMULATED)
    _check_range("intercept", intercept, -10, 3)
    check_choice("truncation", truncation, ("light", "heavy"))
    level, light = math.exp(intercept) / -math.expm1(-4), truncation == "light"

    def population(rng: Rng, size: int) -> pd.DataFrame:
        z1, z2 = rng.normal(size=size), rng.binomial(1, 0.5, size)
        time = _exponential_time(rng, level * np.exp(0.7 * z1 - 0.5 * z2))
        entry = rng.uniform(0, 1 if light else 4, size)
        return pd.DataFrame(
            {"Z1": z1, "Z2": z2, "entry": entry, "time": np.where(time < 4, time, np.inf)}
        )

    def generate(rng: Rng) -> pd.DataFrame:
        cohort = _enrolled(population, rng, n)
        time, entry = cohort.pop("time").to_numpy(), cohort["entry"].to_numpy()
        watched, seen = np.minimum(
            np.sort(rng.uniform(1 if light else entry, 4.5, (2, n)), axis=0), 4
        )
        watched = np.maximum(np.minimum(watched, seen - 0.005), entry)
        when = [time <= watched, time <= seen]
        lower, upper = np.select(when, [time, watched], seen), np.select(when, [time, seen], np.inf)
        return cohort.assign(lower=lower, upper=upper)

    def increment(time: float, fit: Any, prob: float) -> Any:
        return fit.cumulative_hazard(reference, time, given=1, prob=prob)

    reference = {"Z1": 0.0, "Z2": 0.0}
    times = {f"Λ({time}) - Λ(1)": time for time in (1.5, 2.5, 3.5)}
    truth = {"risk:Z1": 0.7, "risk:Z2": -0.5}
    truth |= {name: level * (math.exp(-1) - math.exp(-time)) for name, time in times.items()}
    truth["cure probability"] = math.exp(level * (math.exp(-4) - math.exp(-1)))
    estimands = {name: partial(increment, time) for name, time in times.items()}
    model = partial(
        PromotionTimeCure,
        outcome=Outcome(lower="lower", upper="upper", entry="entry", threshold=4),
        risk="Z1 + Z2",
        baseline=Spline(knots="cube_root"),
    )
    name = f"wu(n={n}, {intercept=:g}, truncation={truncation})"
    return Design(name, generate, model, truth, estimands | _cure(reference, 1))


DESIGNS: dict[str, Callable[..., Design]] = {"hou": hou, "piao": piao, "liu": liu, "wu": wu}
