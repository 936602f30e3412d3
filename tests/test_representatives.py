"""Averages over a few weighted subjects, against the exact sum over all of them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayescure as bc
from bayescure.errors import collecting
from bayescure.reporting.plots.curves import population_band
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.intervals import Interval
from bayescure.results.estimands import population, sums

RATES = pd.DataFrame({"age": range(111), "rate": 0.025 * np.exp(0.09 * (np.arange(111) - 70))})
OUTCOME = bc.Outcome("time", "event", entry="entry", event_value=1)


def simulated(size):
    rng = np.random.default_rng(0)
    x, (u, v) = rng.integers(2, size=size), rng.normal(size=(2, size))
    time = 3 * (rng.exponential(size=size) / np.exp(0.3 * x + 0.4 * v)) ** 0.7
    time[rng.random(size) > expit(0.2 + 0.6 * x + 0.7 * u)] = np.inf
    entry = np.maximum(rng.uniform(-0.5, 1.5, size), 0)
    end = entry + rng.uniform(4, 20, size)
    event = (time < end) * rng.integers(1, 3, size)
    columns = {"x": x, "u": u, "v": v, "age": rng.uniform(50, 80, size), "entry": entry}
    return pd.DataFrame(columns | {"time": np.minimum(time, end), "event": event})[time > entry]


def model(size=800, **options):
    with collecting():
        return bc.MixtureCure(
            simulated(size), OUTCOME, incidence="x + u", latency="x + v", **options
        )


def sampled(of):
    with collecting():
        return of.fit(seed=1, chains=2, draws=300, progress=False)


def both(ask, monkeypatch):
    """By representatives, which must have been found; and exactly."""
    found, search = [], population.representatives

    def recorded(*arguments):
        found.append(search(*arguments))
        return found[-1]

    monkeypatch.setattr(population, "representatives", recorded)
    monkeypatch.setattr(population, "_QUICK", 0)
    quick = ask()
    assert found and all(few is not None and len(few) < 200 for few in found)
    monkeypatch.setattr(population, "_QUICK", np.inf)
    return quick, ask()


def assert_close(quick, exact):
    for column in ("estimate", "se", "lower", "upper"):
        assert (np.abs(quick[column] - exact[column]) <= 0.02 * exact["se"] + 1e-12).all(), column


@pytest.fixture(scope="module")
def relative():
    return sampled(model(background_hazard=bc.LifeTable(RATES, age="age", time_unit="years")))


QUESTIONS = {
    "risk": lambda fit: fit.contrast("x", time=[1, 5]),
    "curve": lambda fit: fit.standardised(np.linspace(0, 10, 21)),
    "given": lambda fit: fit.contrast("x", time=6, given=2),
    "rmst": lambda fit: fit.contrast("x", time=8, estimand="rmst"),
    "hazard": lambda fit: fit.contrast("x", time=[1, 3], estimand="hazard"),
    "all-cause": lambda fit: fit.standardised([2, 8], given=1, measure="all-cause"),
    "lifetime": lambda fit: fit.contrast("x", estimand="mean_survival", discount=0.035),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_posterior(relative, name, monkeypatch):
    assert_close(*both(lambda: QUESTIONS[name](relative), monkeypatch))


def test_competing_causes_with_time_varying_effects(monkeypatch):
    first = model(shape="x")
    fit = sampled(bc.CompetingRisks({"a": first, "b": first.with_event(2)}))
    assert_close(*both(lambda: fit.contrast("x", cause="b", time=4), monkeypatch))


def test_an_estimate_is_exact_and_its_errors_nearly(monkeypatch):
    fit = model(1500).npmle()
    quick, exact = both(lambda: fit.contrast("x", time=[1, 5]), monkeypatch)
    assert quick["estimate"].tolist() == pytest.approx(exact["estimate"].tolist(), abs=1e-12)
    assert quick["se"].tolist() == pytest.approx(exact["se"].tolist(), rel=0.01)


def test_a_large_estimates_errors_come_from_a_sample_that_is_checked(monkeypatch):
    fit, found, search = model(30_000).npmle(), [], population.sample_for_errors

    def recorded(*arguments):
        found.append(search(*arguments))
        return found[-1]

    monkeypatch.setattr(population, "sample_for_errors", recorded)
    quick = fit.contrast("x", time=[1, 5])
    assert found and all(few is not None for few in found)
    monkeypatch.setattr(population, "_QUICK", np.inf)
    exact = fit.contrast("x", time=[1, 5])
    assert quick["estimate"].tolist() == pytest.approx(exact["estimate"].tolist(), abs=1e-12)
    assert quick["se"].tolist() == pytest.approx(exact["se"].tolist(), rel=0.01)


def test_a_large_cohorts_plot_has_its_exact_curve_and_nearly_its_band():
    fit, times = model(8000).npmle(), np.array([1.0, 3.0, 9.0])
    drawn = population_band(batch_of(fit), times, None, Interval(0.95, "eti"), "net")
    exact = fit.standardised(times)
    np.testing.assert_allclose(drawn["estimate"], exact["estimate"], atol=1e-10)
    np.testing.assert_allclose(drawn["se"], exact["se"], rtol=0.05)


def test_the_exact_sum_is_each_subjects_own_risk_over_its_chance_of_entering(monkeypatch):
    fit, data = model(60, baseline=bc.Weibull()).mle(), simulated(60)
    monkeypatch.setattr(sums, "_BLOCK_ROWS", 7)
    chances = [
        fit.survival(data.loc[[i]], at)["estimate"].item() for i, at in data["entry"].items()
    ]
    expected = np.average(fit.survival(data, 3)["estimate"], weights=1 / np.array(chances))
    assert fit.standardised(3)["estimate"].item() == pytest.approx(expected, abs=1e-12)


def test_a_search_that_cannot_meet_the_tolerance_gives_the_exact_sum(relative, monkeypatch):
    exact = relative.contrast("x", time=5)
    monkeypatch.setattr(population, "_QUICK", 0)
    monkeypatch.setattr(population, "TOLERANCE", 1e-12)
    pd.testing.assert_frame_equal(relative.contrast("x", time=5), exact)


def test_a_fit_that_was_saved_before_averages_were_approximated_keeps_its_digits(monkeypatch):
    fit = bc.load(Path(__file__).parent / "saved" / "format3-python3.13-posterior.nc")
    monkeypatch.setattr(population, "_QUICK", 0)
    monkeypatch.setattr(population, "representatives", lambda *_: pytest.fail("approximated"))
    assert 0 < fit.standardised()["estimate"].item() < 1
