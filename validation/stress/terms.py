"""A random design for each kind of term, fitted as a user would and scored against its truth."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import bayescure as bc
from validation.stress.fitting import (
    Found,
    at_threshold,
    contrast_of,
    model_of,
    sampled,
    shifted_cohort,
    slope_of,
    width_of,
)
from validation.stress.populations import Population, people

_END, _REFERENCE_AGE = 3, 60
_BENDS: list[Callable[[np.ndarray], np.ndarray]] = [
    lambda z: z**2 / 2,
    lambda z: 1.5 * np.sin(1.5 * z),
    lambda z: 2 * np.maximum(z - 0.5, 0),
]
"""Of the standardised age: a U, a wave and a threshold."""


def _drawn(rng: np.random.Generator) -> tuple[Population, pd.DataFrame]:
    return Population.draw(rng, threshold=_END), people(rng, 4)


def smooth(curved: bool, rng: np.random.Generator) -> Found:
    """The curve is scored at ten even steps from the youngest age to the oldest."""
    population, subjects = _drawn(rng)
    shape, size = _BENDS[rng.integers(len(_BENDS))], curved * rng.uniform(0.15, 0.5)
    size *= rng.choice([-1, 1])

    def bend(ages: np.ndarray) -> np.ndarray:
        return size * (shape((ages - _REFERENCE_AGE) / 7) - shape(np.zeros(1)))

    data = shifted_cohort(population, subjects, bend(subjects["age"].to_numpy()), rng)
    fit = sampled(model_of(population, data, at_threshold(_END), "x + s(age)"), rng)
    ages = np.linspace(data["age"].min(), data["age"].max(), 10)
    ages = ages[~np.isclose(ages, _REFERENCE_AGE)]
    curve = fit.effect("age", ages, reference=_REFERENCE_AGE)
    truth = np.exp(population.slopes[1] * (ages - _REFERENCE_AGE) + bend(ages))
    found = {"curve": (truth, curve)}
    if curved:
        return found, {}
    straight = sampled(model_of(population, data, at_threshold(_END)), rng)
    own, plain = (contrast_of(population, each, data, _END) for each in (fit, straight))
    ratio = width_of(own[1]) / width_of(plain[1])
    return found | {"difference": own}, {"width of the difference's interval, over a line's": ratio}


def random_slopes(rng: np.random.Generator) -> Found:
    """From 8 to 60 sites, of unequal sizes, which differ in their risk and in the effect of x."""
    population, subjects = _drawn(rng)
    count = round(np.exp(rng.uniform(np.log(8), np.log(60))))
    spreads = rng.uniform(0.2, 0.8, 2)
    site = rng.choice(count, len(subjects), p=rng.dirichlet(np.full(count, 3)))
    intercepts, slopes = rng.normal(0, spreads[:, None], (2, count))
    shifts = intercepts[site] + slopes[site] * (subjects["x"].to_numpy() - 0.5)
    data = shifted_cohort(population, subjects.assign(site=site), shifts, rng)
    fit = sampled(model_of(population, data, at_threshold(_END), "x + age + (1 + x | site)"), rng)
    each = fit.group_effects(total=True)
    own = population.slopes[0] + slopes[each.index.get_level_values("group").astype(int)]
    return {
        "mean": slope_of(population, fit),
        "spread": (spreads[1], fit.summary().loc[population.part, "sd(x | site)"]),
        "each site": (own, each),
    }, {}


def offset(rng: np.random.Generator) -> Found:
    """The exposed have higher doses, so leaving the offset out would bias their slope."""
    population, subjects = _drawn(rng)
    dose = rng.normal(0.5 * subjects["x"], 0.6)
    data = shifted_cohort(population, subjects.assign(dose=dose + 4), dose, rng)
    fit = sampled(model_of(population, data, at_threshold(_END), "x + age + offset(dose)"), rng)
    return {"slope": slope_of(population, fit), "age": slope_of(population, fit, "age")}, {}


def horseshoe(rng: np.random.Generator) -> Found:
    """Two of 20 markers have an effect. The exposure and age are not shrunk."""
    population, subjects = _drawn(rng)
    markers, effects = rng.normal(size=(len(subjects), 20)), np.zeros(20)
    effects[:2] = rng.uniform(0.3, 0.8, 2) * rng.choice([-1, 1], 2)
    subjects = subjects.join(pd.DataFrame(markers).add_prefix("marker"))
    data, part = shifted_cohort(population, subjects, markers @ effects, rng), population.part
    priors = {
        part: bc.Prior.horseshoe(expected=2),
        f"{part}:x": bc.Prior("Normal", sigma=2.5),
        f"{part}:age": bc.Prior("Normal", sigma=0.2),
    }
    formula = "x + age + starts_with('marker')"
    fit = sampled(model_of(population, data, at_threshold(_END), formula, priors=priors), rng)
    true_markers = fit.summary().loc[part].loc[["marker0", "marker1"]]
    return {"slope": slope_of(population, fit), "true markers": (effects[:2], true_markers)}, {}


TERMS: dict[str, Callable[[np.random.Generator], Found]] = {
    "`s()`, curved": partial(smooth, True),
    "`s()`, straight": partial(smooth, False),
    "random slopes": random_slopes,
    "offset": offset,
    "horseshoe": horseshoe,
}
