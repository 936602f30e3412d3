"""Background mortality, case weights and group intercepts."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, WINDOWS, build, every_kind, trial
from scipy.special import expit

import bayescure as bc

FAMILIES = ["mixture", "promotion"]


def with_other_deaths(n):
    """Half are cured, and everyone dies of other causes at a rate that grows with age."""
    rng = np.random.default_rng(0)
    rate = rng.uniform(0.02, 0.12, n)
    own = np.where(rng.random(n) < 0.5, rng.weibull(1.3, n), np.inf)
    death, end = np.minimum(own, rng.exponential(1 / rate)), rng.uniform(4, 12, n)
    return pd.DataFrame({"time": np.minimum(death, end), "event": death < end, "rate": rate})


@pytest.mark.parametrize("family", FAMILIES)
def test_a_zero_background_hazard_is_the_plain_model(family):
    data = trial(300).assign(rate=0.0)
    net, plain = (build(family, data, TIMES, background_hazard=b).mle() for b in ("rate", None))
    pd.testing.assert_frame_equal(net.summary(), plain.summary(), atol=1e-6)


@pytest.mark.parametrize(
    ("family", "method"), [("mixture", "mle"), ("promotion", "map"), ("promotion", "fit")]
)
def test_the_cure_fraction_is_recovered_where_the_plain_model_fails(family, method):
    data, options = with_other_deaths(3000), {"seed": 1} if method == "fit" else {}
    baseline = bc.Weibull() if family == "mixture" else bc.Spline()
    model = build(family, data, TIMES, "1", background_hazard="rate", baseline=baseline)
    cure = getattr(model, method)(**options).cure_probability().iloc[0]
    assert abs(cure["estimate"] - 0.5) < 3 * cure["se"] < 0.07
    assert cure["measure"] == "net"
    assert build(family, data, TIMES, "1").npmle().cure_probability()["upper"].iloc[0] < 0.35


def test_all_cause_survival_needs_expected_survival():
    data = with_other_deaths(800)
    fit = bc.PromotionTimeCure(data, TIMES, background_hazard="rate").mle()
    net, overall = (
        fit.survival(data[:1], [1, 5]),
        fit.survival(data[:1], [1, 5], expected_survival=[0.9, 0.7]),
    )
    np.testing.assert_allclose(overall["lower"], net["lower"] * [0.9, 0.7])
    assert "Net:" in repr(net) and "All-cause" in repr(overall) and "Net:" not in repr(overall)


def test_what_a_background_hazard_cannot_do_is_refused():
    with pytest.raises(bc.ModelError, match="one rate at exit is not enough"):
        bc.MixtureCure(every_kind(), WINDOWS, background_hazard="weight")
    with pytest.raises(bc.ModelError, match="no NPMLE with background_hazard"):
        bc.MixtureCure(with_other_deaths(200), TIMES, background_hazard="rate").npmle()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ["npmle", "mle", "map"])
def test_integer_weights_are_repeated_rows(family, method):
    data = trial(200).assign(w=lambda d: d.index % 4)
    options = {} if method == "map" else {"variance": "information"}
    models = (
        build(family, data, TIMES, weights="w"),
        build(family, data.loc[data.index.repeat(data["w"])], TIMES),
    )
    weighted, repeated = (getattr(model, method)(**options) for model in models)
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary(), atol=1e-4)
    pd.testing.assert_frame_equal(weighted.contrast("x"), repeated.contrast("x"), atol=1e-4)


def test_so_they_are_for_a_posterior():
    data = trial(200).assign(w=lambda d: 1 + d.index % 3)
    weighted = build("mixture", data, TIMES, weights="w").fit(seed=1).summary()
    repeated = build("mixture", data.loc[data.index.repeat(data["w"])], TIMES).fit(seed=1).summary()
    assert ((weighted - repeated)[["estimate", "se"]].abs().max(axis=1) < repeated["se"] / 10).all()
    assert "counts as often as its weight" in repr(weighted)


def test_sandwich_errors_ignore_the_weights_scale_and_match_the_bootstrap():
    data = trial(800).assign(w=np.random.default_rng(1).lognormal(0, 0.6, 800))
    model = build("promotion", data, TIMES, weights="w")
    fit, scaled = model.npmle(), model.with_data(data.eval("w = 50 * w")).npmle()
    assert fit.settings["variance"] == "sandwich"
    pd.testing.assert_frame_equal(fit.summary(), scaled.summary(), atol=1e-6)
    resampled = model.npmle(variance="bootstrap", replicates=300, seed=0)
    np.testing.assert_allclose(fit.summary()["se"], resampled.summary()["se"], rtol=0.15)
    with pytest.raises(bc.ModelError, match="does not apply"):
        model.npmle(variance="information")


@pytest.fixture(scope="module")
def sites():
    effects = np.random.default_rng(1).normal(0, 0.7, 20)
    site = np.arange(2000) % 20
    data = trial(2000, frailty=effects[site]).assign(site=[f"site {i:02}" for i in site])
    model = bc.MixtureCure(data, TIMES, incidence="x + z + (1 | site)", latency="x")
    return model, model.fit(seed=1, progress=False), effects


def test_twenty_sites_give_their_spread_without_divergences(sites):
    _, posterior, effects = sites
    spread = posterior.summary().loc["incidence", "sd(site)"]
    assert posterior.divergences == 0
    assert spread["lower"] < 0.7 and effects.std() < spread["upper"] < 2 * spread["lower"] + 0.2
    assert np.corrcoef(posterior.group_effects()["estimate"], effects)[0, 1] > 0.8


def test_predictions_for_a_known_and_a_new_site(sites):
    model, posterior, _ = sites
    draws = posterior.idata["posterior"]
    logit = draws["incidence"].sel(incidence_term="Intercept").to_numpy()
    known = posterior.cure_probability({"x": 0, "z": 0, "site": "site 03"}, draws=True)
    np.testing.assert_allclose(
        known[..., 0], expit(-logit - draws["incidence_site_effect"][..., 3])
    )
    new = posterior.cure_probability({"x": 0, "z": 0}, new_group=True, draws=True).to_numpy()
    wanted = np.sqrt(logit.var() + float((draws["incidence_site_sd"] ** 2).mean()))
    assert np.log(new / (1 - new)).std() == pytest.approx(wanted, rel=0.05)
    with pytest.raises(bc.DataError, match="new_group=True"):
        posterior.cure_probability({"x": 0, "z": 0, "site": "elsewhere"})
    for method in (model.npmle, model.mle):
        with pytest.raises(bc.ModelError, match=r"\(1 \| site\).*need fit"):
            method()


def test_sites_survive_saving_and_reach_the_report(sites, tmp_path):
    data = trial(120).assign(site=lambda d: [f"site {i % 20}" for i in d.index])
    posterior = sites[0].with_data(data).fit(seed=1)
    posterior.save(tmp_path / "fit.nc")
    loaded, new = bc.load(tmp_path / "fit.nc"), {"x": 0, "z": 0}
    assert loaded.survival(new, 1, new_group=True).equals(
        posterior.survival(new, 1, new_group=True)
    )
    page = bc.report(loaded, tmp_path / "report.html", sensitivity=False).read_text("utf-8")
    assert "site = site 19" in page and "NPMLE: not available" in page
