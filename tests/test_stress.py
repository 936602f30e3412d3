"""A slice of the stress study. The whole is `make stress`."""

import numpy as np
import pandas as pd
import pytest

from validation.stress.designs import Scenario
from validation.stress.populations import LAWS, Population, at, time_at
from validation.stress.scoring import score
from validation.stress.study import TUNING_SEED, scored, summarise


def assert_sound(frame):
    """To three Monte Carlo errors, counting each cohort's four intervals as two."""
    quiet = frame[~frame["warned"]]
    assert quiet["covered"].mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / (len(quiet) / 2))
    assert quiet["error"].abs().median() == pytest.approx(0.674, abs=0.25)


def test_the_default_posterior_covers():
    """Small cohorts with exact times and no entry or threshold, which share compilations."""
    scenarios = {i: Scenario.draw(np.random.default_rng([TUNING_SEED, i])) for i in range(700)}
    plain = {"times": "exact", "entry": "none", "threshold": "none"}.items()
    numbers = [i for i, s in scenarios.items() if s.levels.items() >= plain and s.rows < 1000]
    assert len(numbers) >= 20
    assert_sound(scored([score(TUNING_SEED, number) for number in numbers]))


def test_so_does_maximum_likelihood_on_every_kind_of_design():
    records = [score(TUNING_SEED, number, "mle") for number in range(60)]
    assert_sound(scored(records))
    assert summarise(records)["stress levels"][0]["fits"] >= 58


@pytest.mark.parametrize("law", LAWS)
def test_the_options_populations_draw_from_their_own_curves(law):
    rng = np.random.default_rng(1)
    population, subjects = (
        Population.draw(rng, law),
        pd.DataFrame({"x": np.ones(20_000, int), "age": 70}),
    )
    times = time_at(population.curves, subjects, rng.random(len(subjects)))
    for time in (0.5, 2, 1e3):
        assert (times > time).mean() == pytest.approx(
            at(population.curves, subjects[:1], time), abs=0.012
        )
