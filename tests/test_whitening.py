"""The sampler's tuned coordinates change its speed, and not the density."""

import numpy as np
import pytest
from cohorts import TIMES, trial
from scipy.special import expit

import bayescure as bc
from bayescure.bayes.kernel.primitives import banded_dot, banded_dot_adjoint, bands_of
from bayescure.bayes.kernel.tuning import targets


def log_density_of_variables(density, position):
    """With the sampler's Jacobian taken out again, by finite differences."""
    moves = 1e-5 * np.eye(density.size)
    jacobian = (density.point_at(position + moves) - density.point_at(position - moves)) / 2e-5
    return density(position)[0] - np.linalg.slogdet(jacobian)[1]


@pytest.mark.parametrize("count", [0, 6, 160])
def test_the_whitened_density_is_the_plain_one(cohort, model, count):
    data = cohort.assign(site=(cohort.index % max(count, 1)).astype(str))
    sites = " + (1 | site)" * bool(count)
    outcome = model._problem.specification.outcome
    problem = bc.MixtureCure(
        data, outcome, incidence=f"exposed + age{sites}", latency="exposed"
    )._problem
    whitened, plain = targets(problem)
    gaps = []
    for position in np.random.default_rng(0).normal(size=(4, plain.size)):
        wanted, same = whitened.point_at(position), np.zeros(plain.size)
        for _ in range(30):  # Newton's method, for the same point in the plain coordinates.
            slopes = (
                plain.point_at(same + 1e-6 * np.eye(plain.size)) - plain.point_at(same)
            ) / 1e-6
            same += np.clip(np.linalg.solve(slopes.T, wanted - plain.point_at(same)), -1, 1)
        gaps.append(
            log_density_of_variables(whitened, position) - log_density_of_variables(plain, same)
        )
        value, gradient = whitened(position)
        assert (whitened(position + 1e-7)[0] - value) / 1e-7 == pytest.approx(
            gradient.sum(), abs=1e-3
        )
    assert np.ptp(gaps) < 1e-5


def test_it_takes_few_steps_and_a_small_cohort_does_without(posterior):
    assert posterior.idata["sample_stats"]["n_steps"].mean() < 10
    assert not targets(bc.MixtureCure(trial(30), TIMES)._problem)[0].whitened


def test_many_small_sites_give_the_exact_posterior():
    """Everyone is followed to the threshold, so the incidence is a logistic mixed model, whose
    posterior can be integrated."""
    rng, site = np.random.default_rng(1), np.repeat(np.arange(200), 4)
    event = rng.random(len(site)) < expit(-0.5 + rng.normal(0, 0.3, 200)[site])
    data = {"site": site, "event": event, "time": np.where(event, rng.uniform(0, 9, 800), 10)}
    priors = {"incidence:Intercept": bc.Prior("Normal", mu=0, sigma=2.5)}
    model = bc.MixtureCure(
        data, bc.Outcome("time", "event", threshold=10), incidence="(1 | site)", priors=priors
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    middle, spread = np.linspace(-1.5, 0.5, 101)[:, None], np.arange(0.002, 1.5, 0.004)
    risk = expit(middle[..., None] + spread[:, None] * nodes)
    logs = -(middle**2) / 12.5 - spread**2 / 2
    for events, sites in enumerate(np.bincount(event.reshape(-1, 4).sum(axis=1))):
        logs = logs + sites * np.log((risk**events * (1 - risk) ** (4 - events)) @ weights)
    mass = np.exp(logs - logs.max()).sum(axis=0).cumsum()
    fit = model.fit(seed=1, progress=False)
    found = fit.summary().loc["incidence", "sd(site)"]
    assert fit.settings["draws"] == 1000 and found["ess_bulk"] > 1000
    assert found[["estimate", "lower", "upper"]].tolist() == pytest.approx(
        np.interp([0.5, 0.025, 0.975], mass / mass[-1], spread), abs=0.04
    )
    with pytest.raises(bc.DataError, match=r"no column 'site'.*new_group=True"):
        fit.cure_probability({"other": [1]})


def test_the_audit_passes_a_right_model_of_many_unlike_sites():
    """At the sites' shrunken means, this fit would expect far fewer events than there are."""
    rng, site = np.random.default_rng(2), np.repeat(np.arange(400), 3)
    event = rng.random(len(site)) < expit(-2.5 + rng.normal(0, 2, 400)[site])
    data = {"site": site, "event": event, "time": np.where(event, rng.uniform(0, 9, 1200), 10)}
    model = bc.MixtureCure(data, bc.Outcome("time", "event", threshold=10), incidence="(1 | site)")
    fit = model.fit(seed=1, progress=False)
    assert "curve" in fit.settings["audit"] and not fit.warnings


def test_a_banded_product_is_the_dense_one():
    rng = np.random.default_rng(0)
    times = np.sort(rng.random(40))
    ramps = [np.clip((times - start) * 5, 0, 1) for start in (0.5, 0.1, 0.9, 2, -2)]
    matrix = np.array([*ramps, ramps[1] - ramps[0], rng.normal(size=40)])
    vector, seed, out = rng.normal(size=7), rng.normal(size=40), np.ones(7)
    np.testing.assert_allclose(banded_dot(matrix, bands_of(matrix), vector), vector @ matrix)
    banded_dot_adjoint(matrix, bands_of(matrix), seed, out)
    np.testing.assert_allclose(out, 1 + matrix @ seed)
