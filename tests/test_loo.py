"""Leave-one-out terms that importance sampling cannot give."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescure as bc
from bayescure import _compat
from bayescure.errors import collecting


@pytest.fixture(scope="module")
def outlier():
    """Exponential times with one far out, and that one's exact term by integration."""
    time = np.append(np.random.default_rng(0).exponential(size=15), 25.0)
    with collecting():  # The audit sees the outlier too.
        model = bc.MixtureCure(
            pd.DataFrame({"time": time, "event": 1}),
            bc.Outcome("time", "event"),
            incidence=None,
            baseline=bc.Exponential(),
        )
        fit = model.fit(seed=1, draws=4000, progress=False)
    log_rate = np.linspace(-8, 4, 4001)
    others = stats.norm(-np.log(np.median(time)), 1.5).logpdf(log_rate)
    others += 15 * log_rate - np.exp(log_rate) * time[:-1].sum()
    own = log_rate - np.exp(log_rate) * time[-1]
    return fit, special.logsumexp(others + own) - special.logsumexp(others)


def test_an_unreliable_term_is_computed_by_a_refit(outlier):
    fit, exact = outlier
    result = fit.loo()
    terms, _, k_hat = _compat.loo_terms(result)
    assert k_hat[-1] == 0 and k_hat.max() < 0.7 and not result.warning
    # The mean of so small a density rests on the refit's few slowest draws.
    assert terms[-1] == pytest.approx(exact, abs=2)


def test_without_the_refit_it_warns(outlier):
    with pytest.warns(bc.ConvergenceWarning, match="Pareto k above 0.7"):
        assert outlier[0].loo(refit=False).warning


def test_every_term_is_arvizs_own_even_with_subjects_censored_before_the_first_event():
    rng, size = np.random.default_rng(0), 300
    x, end = rng.integers(2, size=size), rng.uniform(0.05, 9, size)
    time = np.where(rng.random(size) < 0.4 + 0.2 * x, 0.5 + rng.weibull(1.5, size), np.inf)
    data = pd.DataFrame({"time": np.minimum(time, end), "event": time <= end, "x": x})
    model = bc.MixtureCure(data, bc.Outcome("time", "event"), incidence="x")
    with collecting(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        fit = model.fit(seed=1, progress=False)
        ours, theirs = fit.loo(refit=False), _compat.loo(fit.idata)
    (elpd, effective, k_hat), expected = _compat.loo_terms(ours), _compat.loo_terms(theirs)
    varying = k_hat != 0
    assert 0 < (~varying).sum() < 30 and (expected[2][~varying] < 0).all()
    # ArviZ 0 leaves out a draw that ties with the tail's cutoff, as a rejected proposal can.
    assert elpd == pytest.approx(expected[0], abs=1e-3)
    assert np.median(np.abs(k_hat - expected[2])[varying]) < 1e-8
    assert effective == pytest.approx(expected[1], abs=1e-2)
