"""Who an average is of, and predictions for subjects unlike any in the data."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES
from scipy.special import expit

import bayescure as bc


@pytest.fixture(scope="module")
def randomised():
    """Simulated, with a strong risk factor, so that the survivors differ from those who start."""
    rng, n = np.random.default_rng(0), 30_000
    x, advanced = rng.binomial(1, 0.5, n), rng.binomial(1, 0.4, n)
    uncured = rng.random(n) < expit(3 * advanced - 0.5 * x - 1)
    time = np.where(uncured, 4 * rng.weibull(1.2, n), np.inf)
    data = pd.DataFrame(
        {"x": x, "advanced": advanced, "time": time.clip(max=25), "event": time < 25}
    )
    return data, bc.MixtureCure(data, TIMES, incidence="x + advanced", baseline=bc.Weibull()).mle()


@pytest.mark.parametrize("estimand", ["risk", "rmst"])
def test_a_contrast_given_a_time_is_of_those_who_reach_it(randomised, estimand):
    data, fit = randomised
    for x in (0, 1):
        reached = data.query("x == @x and time > 5")["time"]
        counted = reached <= 10 if estimand == "risk" else reached.clip(upper=10)
        found = fit.contrast("x", time=10, given=5, estimand=estimand)["estimate"].iloc[x]
        assert abs(found - counted.mean()) < 4 * counted.sem()


def test_it_is_the_ratio_of_the_standardised_curve(randomised):
    _, fit = randomised
    first, second = fit.standardised([5, 10])["estimate"]
    assert fit.standardised(10, given=5)["estimate"].iloc[0] == pytest.approx(second / first)


def test_with_a_life_table_it_is_of_those_who_are_alive():
    table = bc.LifeTable({"age": [0, 70, 100], "rate": [0.01, 0.2, 0.2]}, age="age")
    rng, n = np.random.default_rng(0), 3000
    age = rng.choice([40, 80], n)
    own = np.where(rng.random(n) < np.where(age > 70, 0.7, 0.2), rng.exponential(3, n), np.inf)
    time = np.minimum(own, rng.exponential(np.where(age > 70, 5, 100)))
    data = pd.DataFrame({"age": age, "time": time.clip(max=20), "event": time < 20})
    options = {"baseline": bc.Weibull(), "background_hazard": table}
    fit = bc.MixtureCure(data, TIMES, incidence="age", **options).mle()
    first, second = fit.standardised([4, 8], measure="all-cause")["estimate"]
    found = fit.standardised(8, given=4, measure="all-cause")["estimate"].iloc[0]
    assert found == pytest.approx(second / first)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.cure_probability({"exposed": 2, "age": 30}), "'exposed' is 2"),
        (lambda fit: fit.survival({"exposed": 1, "age": [30, 600]}, 12), "'age' is 600"),
        (lambda fit: fit.contrast("age", [0, 30]), "'age' is 0"),
        (lambda fit: fit.rmst(path={"entry_week": [4, 9], "exposed": [0, -1], "age": 30}), "is -1"),
    ],
)
def test_a_prediction_far_outside_the_data_warns(estimate, ask, words):
    with pytest.warns(bc.DataWarning, match=f"{words}.*far outside the data"):
        ask(estimate)


def test_one_just_outside_or_between_two_levels_does_not(estimate, cohort):
    found = estimate.cure_probability({"exposed": 0.5, "age": cohort["age"].max() + 2})
    assert 0 < found["estimate"].iloc[0] < 1
