"""An estimate that does not exist, or was not reached, is named; and one that exists is not."""

import numpy as np
import pytest
from cohorts import TIMES, build, trial

import bayescure as bc
from bayescure.errors import collecting


def test_with_only_events_the_cure_fraction_is_flagged():
    with pytest.warns(bc.IdentifiabilityWarning) as caught:
        estimate = build("mixture", trial(200).query("event"), TIMES, "x").npmle()
    assert {type(w.message) for w in caught} == {bc.IdentifiabilityWarning, bc.SeparationWarning}
    assert estimate.cure_probability()["estimate"].max() < 1e-6


@pytest.mark.parametrize("family", ["mixture", "promotion"])
@pytest.mark.parametrize("method", ["newton", "em", "mle", "map"])
def test_separation_is_named(family, method):
    data = trial(120)
    data.loc[data["x"] == 1, ["event", "time"]] = False, 11.0
    terms = {"risk": "x"} if family == "promotion" else {"incidence": "x"}
    kind = bc.PromotionTimeCure if family == "promotion" else bc.MixtureCure
    model = kind(data, TIMES, priors="flat", baseline=bc.Piecewise(3), **terms)
    with pytest.warns(bc.SeparationWarning, match=":x'"):
        estimate = model.npmle(method) if method in ("newton", "em") else getattr(model, method)()
    assert not estimate.converged
    assert estimate.summary()["se"].isna().all()
    assert "NOT CONVERGED" in repr(estimate)


@pytest.mark.parametrize("term", ["exposed", "kind"])
def test_so_is_a_rare_exposure_without_events_whose_ridge_is_curved(term):
    for seed in range(4):
        data, exposed = trial(3000, seed), np.random.default_rng(seed + 50).random(3000) < 0.02
        data["event"] &= ~exposed
        data = data.assign(
            exposed=1 * exposed, kind=np.where(exposed, "a", np.where(data["z"] > 0, "b", "c"))
        )
        with pytest.warns(bc.SeparationWarning, match=f"risk:{term}"):
            assert not bc.PromotionTimeCure(data, TIMES, risk=f"x + {term}").mle().converged


def test_a_late_group_without_events_gets_no_latency_ratio_from_a_plateau():
    """Without its rows, the likelihood is that of a ratio of zero, which no finite one beats."""
    outcome = bc.Outcome("time", "event", entry="entry")
    for seed in range(6):
        data, rng = trial(400, seed), np.random.default_rng(seed + 50)
        data["entry"] = rng.uniform(0, 0.8, 400) * (rng.random(400) < 0.4)
        data = data[data["time"] > data["entry"]]
        data = data.assign(rare=1 * data.index.isin(data.index[~data["event"]][:8]))
        model = bc.MixtureCure(data, outcome, latency="x + rare", baseline=bc.Weibull())
        with pytest.warns(bc.IdentifiabilityWarning):
            assert not model.mle().converged


def test_a_far_outlier_is_not_taken_for_separation():
    """Its hazard is all but zero, so it adds nothing to the likelihood."""
    data = trial(600)
    outlier = data.index[~data["event"]][0]
    data.loc[outlier, "z"] = 150
    with collecting():
        far, without = (
            bc.PromotionTimeCure(rows, TIMES, risk="x + z").npmle()
            for rows in (data, data.drop(outlier))
        )
    slopes = [fit.summary().loc["risk", "z"][["estimate", "se"]] for fit in (far, without)]
    assert far.converged and slopes[0]["estimate"] * 150 < -15
    np.testing.assert_allclose(*slopes, rtol=1e-5)


def test_a_singular_information_matrix_is_named():
    data = trial(200).assign(time=lambda d: d["time"].where(d["event"], 20))
    data.loc[data["event"], "x"] = 0  # Those with x = 1 are all cured, so have no latency.
    model = bc.MixtureCure(data, bc.Outcome("time", "event", threshold=20), latency="x")
    with pytest.warns(bc.IdentifiabilityWarning, match="singular"):
        assert not model.npmle().converged


def test_running_out_of_iterations_is_named(model, monkeypatch):
    monkeypatch.setattr("bayescure.frequentist.newton._MOST_ITERATIONS", 1)
    with pytest.warns(bc.ConvergenceWarning, match="did not converge"):
        assert not model.npmle().converged


def test_an_early_long_step_is_not_taken_for_separation(real):
    options = {"incidence": "stage + age", "background_hazard": "rate_exit"}
    with collecting():  # The times are heaped, which the audit may name.
        smaller, larger = (
            bc.MixtureCure(
                real("colon_relative"), bc.Outcome("time", "status"), latency=f, **options
            ).mle()
            for f in ("age", "stage + age")
        )
    assert larger.converged and larger.log_likelihood > smaller.log_likelihood
