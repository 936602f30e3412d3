"""The default priors do not depend on a covariate's zero or unit."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, build, trial

import bayescure as bc
from bayescure.checks.alternatives import under
from bayescure.results.kinds.prior import draws_from_prior

FORMULAS = [
    "x * z",
    "z + I(z**2)",
    "I(z**2) + z",
    "x * (z + I(z**2))",
    "stage * z * x",
    "x * bs(z, df=4)",
    "poly(z, 2, raw=True) + u",
    "z * u + I(u**2)",
    "x + z + I(x * z)",
]


def subjects():
    rng = np.random.default_rng(0)
    return trial(300).assign(u=rng.gamma(2, size=300), stage=rng.choice(["I", "II", "III"], 300))


def prior_covariance(problem, part):
    """Of the subjects' linear predictors, from the slopes' priors."""
    design, axes = problem.designs[part], problem.axes[part]
    sigma = [problem.priors[f"{part}:{name}"].parameters["sigma"] for name in design.names]
    root = (
        problem.rows[part].matrix
        @ problem.terms.slopes[part].loadings(problem.chosen)
        * np.multiply(sigma, axes.units)
    )
    return root @ root.T


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("seed", range(3))
def test_shifting_or_rescaling_leaves_the_prior_of_every_prediction(formula, seed):
    data, rng = subjects(), np.random.default_rng(seed)
    moved = data.copy()
    for name in ("x", "z", "u"):
        moved[name] = (
            (data[name] + rng.uniform(-100, 100)) * rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2)
        )
    one, other = (build("mixture", each, TIMES, formula)._problem for each in (data, moved))
    pairs = [(one, other)] + [
        [under(each, name) for each in (one, other)] for name in ("vague", "sceptical")
    ]
    for pair in pairs:
        found, wanted = (prior_covariance(problem, "incidence") for problem in pair)
        np.testing.assert_allclose(found, wanted, atol=1e-5 * wanted.max())


def test_prior_draws_have_that_covariance():
    problem = build("promotion", subjects(), TIMES, "x * z")._problem
    draws = draws_from_prior(problem, 20_000, 0).cumulative_hazard(subjects()[:4], 99, draws=True)
    wanted = prior_covariance(problem, "risk")[:4, :4] + 2.5**2
    np.testing.assert_allclose(np.cov(np.log(draws[0, :, :, 0]).T), wanted, rtol=0.05, atol=0.15)


@pytest.mark.parametrize(
    ("formula", "term", "truth"),
    [("x * year", "x:year", 0.12), ("age + I(age**2)", "I(age ** 2)", 0.012)],
)
def test_an_uncentred_interaction_or_square_is_not_erased(formula, term, truth):
    rng, n = np.random.default_rng(1), 1500
    x, year, age = rng.integers(0, 2, n), rng.integers(2000, 2021, n), rng.normal(65, 8, n).round()
    log_odds = -0.6 + truth * (x * (year - 2010) if "year" in term else (age - 65) ** 2)
    time = np.where(rng.logistic(size=n) < log_odds, rng.weibull(1.3, n), np.inf)
    end = rng.uniform(4, 12, n)
    data = pd.DataFrame({"time": np.minimum(time, end), "event": time < end})
    model = bc.MixtureCure(
        data.assign(x=x, year=year, age=age), TIMES, incidence=formula, latency="x"
    )
    found, wanted = (f.summary().loc["incidence", term] for f in (model.fit(seed=1), model.npmle()))
    assert found["lower"] < truth < found["upper"]
    assert found["estimate"] == pytest.approx(wanted["estimate"], abs=0.3 * wanted["se"])


def test_a_given_prior_stays_on_its_coefficient():
    given = {
        "risk:x": bc.Prior("Normal", mu=2, sigma=0.3),
        "risk:Intercept": bc.Prior("Normal", mu=-1, sigma=0.5),
    }
    model = build("promotion", subjects().eval("z = z + 50"), TIMES, "x * z", priors=given)
    found = model.prior_predictive(draws=20_000, seed=0).summary().loc["risk"]
    np.testing.assert_allclose(found.loc[["x", "Intercept"], "estimate"], [2, -1], atol=0.02)
    np.testing.assert_allclose(found.loc[["x", "Intercept"], "se"], [0.3, 0.5], rtol=0.03)
    assert "The default for risk:z is on the average effect" in " ".join(repr(model).split())
