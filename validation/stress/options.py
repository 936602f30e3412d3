"""A random design for each option, fitted as a user would and scored against its truth."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

import bayescure as bc
from validation.stress.fitting import (
    Found,
    at_threshold,
    cohort_of,
    contrast_of,
    model_of,
    sampled,
    shifted_cohort,
    slope_of,
    true_difference,
    width_of,
)
from validation.stress.populations import (
    AGES,
    GRID,
    LAWS,
    Population,
    at,
    followed,
    people,
    time_at,
)

try:
    from sklearn.impute import IterativeImputer
except ImportError:  # Before scikit-learn 1.10 it must be enabled.
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

_PERSON = pd.DataFrame({"x": [1], "age": [62]})


def parametric(law: str, rng: np.random.Generator) -> Found:
    population = Population.draw(rng, law)
    data = cohort_of(population, rng, population.late * rng.uniform(1, 2))
    fit = sampled(model_of(population, data, baseline=getattr(bc, law)()), rng)
    return {
        "slope": slope_of(population, fit),
        "cure": (at(population.curves, _PERSON, np.inf)[0], fit.cure_probability(_PERSON).iloc[0]),
        "survival": (at(population.curves, _PERSON, 1)[0], fit.survival(_PERSON, 1).iloc[0]),
        "difference": contrast_of(population, fit, data, 1),
    }, {}


def competing(rng: np.random.Generator) -> Found:
    end = rng.uniform(2, 4)
    populations = [Population.draw(rng, law, end) for law in ("Weibull", "Exponential")]
    subjects = people(rng, 1.3 * end)
    data = followed(
        subjects, *(time_at(w.curves, subjects, rng.random(len(subjects))) for w in populations)
    )
    models = {
        name: model_of(population, data, at_threshold(end, event_value=code))
        for code, name, population in zip((1, 2), "ab", populations, strict=True)
    }
    fit, (a, b) = (
        sampled(bc.CompetingRisks(models), rng),
        (population.curves for population in populations),
    )
    first, second = (
        -cumulative_trapezoid(other, own, initial=0) for own, other in ((a, b), (b, a))
    )
    found = fit.cumulative_incidence(_PERSON, [1, end]).set_index(["cause", "time"])
    lost = cumulative_trapezoid(first, GRID, initial=0)
    return {
        "first cause": (at(first, _PERSON, end)[0], found.loc["a", end]),
        "second cause": (at(second, _PERSON, 1)[0], found.loc["b", 1]),
        "time lost": (at(lost, _PERSON, end)[0], fit.time_lost(_PERSON, end).iloc[0]),
        "difference": (
            true_difference(first, a * b, data, end),
            fit.contrast("x", cause="a").loc["difference"],
        ),
    }, {}


def late_exposure(rng: np.random.Generator) -> Found:
    end = rng.uniform(2, 4)
    population, subjects = Population.draw(rng, threshold=end), people(rng, 1.3 * end)
    size, curves = len(subjects), population.curves
    start = np.where(subjects["x"], rng.uniform(0, 1.5, size) * (rng.random(size) < 0.7), np.inf)
    never, always, levels = subjects.assign(x=0), subjects.assign(x=1), rng.random(size)
    before = time_at(curves, never, levels)
    after = time_at(curves, always, levels * at(curves, always, start) / at(curves, never, start))
    data = followed(subjects.assign(start=start), np.where(before <= start, before, after))
    data["x"] = (data["start"] < data["time"]).astype(int)
    data["start"] = data["start"].where(data["x"] == 1)
    outcome = at_threshold(end, id="id")
    fit = sampled(model_of(population, bc.split_at(data, outcome, x="start"), outcome), rng)
    naive = sampled(model_of(population, data, at_threshold(end)), rng)
    path = pd.DataFrame({"x": [0, 1], "age": 62, "entry": [0, 0.8]})
    truth = np.prod(at(curves, path, [0.8, end])) / at(curves, _PERSON, 0.8)[0]
    (slope, split), whole = slope_of(population, fit), slope_of(population, naive)[1]
    return {
        "slope": (slope, split),
        "age": slope_of(population, fit, "age"),
        "path": (truth, fit.cure_probability(path=path).iloc[0]),
    }, {
        "mean error of the slope, with `split_at`": split["estimate"] - slope,
        "mean error of the slope, as if exposed from the start": whole["estimate"] - slope,
        "coverage of the slope, as if exposed from the start": float(
            whole["lower"] < slope < whole["upper"]
        ),
    }


def imputation(rng: np.random.Generator) -> Found:
    end = rng.uniform(2, 4)
    population, outcome = Population.draw(rng, threshold=end), at_threshold(end)
    data = cohort_of(population, rng, 1.3 * end)
    lost = rng.random(len(data)) < rng.uniform(0.05, 0.2) * (1 + data["x"] + data["event"])
    curve = bc.kaplan_meier(data, outcome)
    hazard = np.interp(data[["entry", "time"]], curve["time"], -np.log(curve["estimate"]), left=0)
    known = np.column_stack([data["age"].mask(lost), data[["x", "event"]], np.diff(hazard)])
    fits = []
    for seed in rng.integers(2**31, size=8):
        imputer = IterativeImputer(sample_posterior=True, max_iter=1, random_state=seed)
        filled = data.assign(age=imputer.fit_transform(known)[:, 0])
        fits.append(sampled(model_of(population, filled, outcome), rng, chains=1, draws=150))
    fit = bc.pool(fits)
    return {
        "slope": slope_of(population, fit),
        "imputed age": slope_of(population, fit, "age"),
        "cure": (at(population.curves, _PERSON, end)[0], fit.cure_probability(_PERSON).iloc[0]),
    }, {}


def drifting(crossing: bool, rng: np.random.Generator) -> Found:
    end = rng.uniform(2.5, 4)
    population = Population.draw(rng, threshold=end, crossing=crossing)
    data = cohort_of(population, rng, 1.3 * end)
    fit = sampled(model_of(population, data, at_threshold(end), shape="x"), rng)
    found = {
        f"difference, {name}": contrast_of(population, fit, data, time)
        for name, time in {"early": 0.6, "late": 1.5, "final": end}.items()
    }
    if crossing:
        return found, {}
    plain = contrast_of(
        population, sampled(model_of(population, data, at_threshold(end)), rng), data, end
    )[1]
    ratio = width_of(found["difference, final"][1]) / width_of(plain)
    return found, {"width of the final difference's interval, over that without `shape=`": ratio}


def relative(rng: np.random.Generator) -> Found:
    """Time is in years. Half of the fits have the true law, and half the default spline."""
    population, ages = Population.draw(rng), np.arange(111)
    rates = rng.uniform(0.5, 2) * 2e-5 * np.exp(0.1 * ages)
    total = np.append(0, np.cumsum([*rates[:-1], 1e5 * rates[-1]]))
    lived = np.interp(AGES[:, None] + GRID, [*ages, 110 + 1e5], total) - total[AGES, None]
    expected = np.broadcast_to(np.exp(-lived), population.curves.shape)
    subjects = people(rng, max(population.late, 4) * rng.uniform(1.3, 2.5))
    times = (
        time_at(each, subjects, rng.random(len(subjects))) for each in (population.curves, expected)
    )
    data = followed(subjects, np.minimum(*times))
    table = bc.LifeTable({"age": [*map(str, ages[:-1]), "110+"], "rate": rates})
    baseline = bc.Weibull() if rng.integers(2) else bc.Spline()
    fit = sampled(model_of(population, data, background_hazard=table, baseline=baseline), rng)
    lost = cumulative_trapezoid(expected * (1 - population.curves), GRID, initial=0)
    cure = at(population.curves, _PERSON, np.inf)
    return {
        "slope": slope_of(population, fit),
        "cure": (cure[0], fit.cure_probability(_PERSON).iloc[0]),
        "years lost": (at(lost, _PERSON, np.inf)[0], fit.life_years_lost(_PERSON).iloc[0]),
        "time to cure": (
            time_at(population.curves, _PERSON, cure / 0.95)[0],
            fit.time_to_cure(_PERSON).iloc[0],
        ),
    }, {}


def outside(rng: np.random.Generator) -> Found:
    """Follow-up ends while events still come. A registry has the unexposed for much longer."""
    population = Population.draw(rng)
    data, other = cohort_of(population, rng, rng.uniform(0.8, 1.4)), _PERSON.assign(x=0)
    edges = np.array([0.5, 2, 4, 8])
    alive = at(population.curves, other.iloc[[0] * 4], edges)
    counts = {"x": 0, "age": 62, "start": edges[:-1], "stop": edges[1:], "at_risk": 300}
    counts["survivors"] = rng.binomial(300, np.minimum(alive[1:] / alive[:-1], 1))
    alone, fit = (
        sampled(model_of(population, data, baseline=bc.Weibull(), external=external), rng)
        for external in (None, pd.DataFrame(counts))
    )
    means = cumulative_trapezoid(population.curves, GRID, initial=0)
    mean, without = (each.mean_survival(other, until=20).iloc[0] for each in (fit, alone))
    return {
        "slope": slope_of(population, fit),
        "cure": (at(population.curves, _PERSON, np.inf)[0], fit.cure_probability(_PERSON).iloc[0]),
        "mean": (at(means, other, 20)[0], mean),
    }, {
        "width of the mean's interval, over that without the counts": width_of(mean)
        / width_of(without)
    }


def wide_windows(rng: np.random.Generator) -> Found:
    """Everyone enters late, while the hazard is high, and is seen at long intervals."""
    population = Population.draw(rng, "LogNormal")
    subjects = pd.concat([people(rng, 1), people(rng, 1)], ignore_index=True)
    size = len(subjects)
    entry, apart = rng.gamma(3, rng.uniform(0.15, 0.3), size), rng.uniform(1, 3, size)
    time = time_at(population.curves, subjects, rng.random(size))
    last = entry + apart * np.ceil(1.5 * population.late / apart)
    lower = np.minimum(entry + apart * np.floor((time - entry) / apart), last)
    upper = np.where(time <= last, lower + apart, np.inf)
    data = subjects.assign(entry=entry, lower=lower, upper=upper)[time > entry]
    fit = sampled(
        model_of(population, data, bc.Outcome(lower="lower", upper="upper", entry="entry")), rng
    )
    found = {"slope": slope_of(population, fit)}
    for name, given, until in [("from the origin", data["entry"].min(), 2.5), ("later", 2.5, 4)]:
        before, after = at(population.curves, _PERSON.iloc[[0, 0]], [given, until])
        found[f"survival {name}"] = (
            after / before,
            fit.survival(_PERSON, until, given=given).iloc[0],
        )
    return found, {}


def sites(rng: np.random.Generator) -> Found:
    """From 8 to 300 of them, of unequal sizes. Each multiplies the odds, or the hazard."""
    population, subjects = Population.draw(rng, threshold=3), people(rng, 4)
    count, spread = round(np.exp(rng.uniform(np.log(8), np.log(300)))), rng.uniform(0.2, 0.8)
    subjects["site"] = rng.choice(count, len(subjects), p=rng.dirichlet(np.full(count, 3)))
    data = shifted_cohort(population, subjects, rng.normal(0, spread, count)[subjects["site"]], rng)
    fit = sampled(model_of(population, data, at_threshold(3), "x + age + (1 | site)"), rng)
    return {
        "slope": slope_of(population, fit),
        "age": slope_of(population, fit, "age"),
        "spread": (spread, fit.summary().loc[population.part, "sd(site)"]),
    }, {}


OPTIONS: dict[str, Callable[[np.random.Generator], Found]] = {
    "competing risks": competing,
    "time-varying covariate": late_exposure,
    "imputation": imputation,
    **{law: partial(parametric, law) for law in LAWS},
    "shape, crossing": partial(drifting, True),
    "shape, proportional": partial(drifting, False),
    "relative survival": relative,
    "external data": outside,
    "wide first intervals": wide_windows,
    "random effects": sites,
}
