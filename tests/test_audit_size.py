"""The audit warns of a gap only if it matters, and is the fit's own."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES

import bayescure as bc


def weibull_counts(shape, risk):
    """A million subjects, tabulated: the expected counts in tenths of a unit."""
    ends = np.arange(1, 101) / 10
    events = -1e6 * risk * np.diff(np.exp(-((np.append(0, ends) / 2) ** shape)))
    rows = {"time": [*ends, 30], "event": [1] * 100 + [0], "n": [*events, 1e6 - events.sum()]}
    data, outcome = pd.DataFrame(rows).round({"n": 0}), bc.Outcome("time", "event", resolution=0.1)
    options = {"baseline": bc.Exponential(), "weights": "n", "weight_type": "counts"}
    return bc.MixtureCure(data, outcome, **options)


def test_a_gap_of_many_standard_errors_but_no_size_passes():
    fit = weibull_counts(1.1, 0.06).mle()
    own = fit.standardised(0.5).iloc[0]
    truth = 1 + 0.06 * np.expm1(-(0.25**1.1))
    assert 10 * own["se"] < abs(own["estimate"] - truth) < 0.003
    assert not fit.warnings


@pytest.mark.parametrize(("shape", "risk"), [(1.2, 0.6), (2.0, 0.005)])
def test_a_point_of_survival_or_a_good_part_of_a_rare_risk_does_not(shape, risk):
    with pytest.warns(bc.AuditWarning, match="the fitted curve"):
        weibull_counts(shape, risk).mle()


@pytest.mark.slow
def test_many_covariates_are_not_blamed_on_the_baseline():
    rng, n, p = np.random.default_rng(0), 150, 70
    x, end = rng.normal(size=(n, p)), rng.uniform(5, 18, n)
    time = np.where(rng.random(n) < 0.5, rng.exponential(4 * np.exp(-0.5 * x[:, 0])), np.inf)
    data = pd.DataFrame(x).add_prefix("g").assign(time=np.minimum(time, end), event=time < end)
    model = bc.PromotionTimeCure(data, TIMES, risk=" + ".join(data.columns[:p]))
    with bc.errors.collecting():  # So many slopes are slow to mix.
        fit = model.fit(draws=250, chains=2, progress=False, seed=1)
    assert not [note for note in fit.warnings if "curve" in str(note)]
