"""`to_pymc()` under PyMC's own verbs, the round trip, and priors of any kind."""

from types import SimpleNamespace

import numpy as np
import pytest
from cohorts import build, every_kind, trial
from scipy import stats

import bayescure as bc
from bayescure import _compat
from bayescure.core.likelihood import pointwise
from bayescure.errors import collecting
from bayescure.plans import make_plan
from bayescure.results.batches.batch import batch_of

pm, MODE, P = _compat.pymc(), _compat.interpreted(), bc.Prior
QUICK = {"progressbar": False, "random_seed": 1, "compile_kwargs": {"mode": MODE}}
EARLY = bc.Outcome("time", "event", threshold=1.2)
pytestmark = pytest.mark.usefixtures("uncompiled")


@pytest.fixture
def uncompiled():
    with np.errstate(all="ignore"):  # Uncompiled, both sides of a switch are computed.
        yield


def trace_of(posterior, step=20):
    group = posterior.idata["posterior"]
    group = group.to_dataset() if hasattr(group, "children") else group
    return _compat.inference_data({"posterior": group.isel(draw=slice(None, None, step))})


def terms_at(graph, posterior, step=250):
    found = pm.compute_log_likelihood(
        trace_of(posterior, step), model=graph, progressbar=False, compile_kwargs={"mode": MODE}
    )
    return found["log_likelihood"]["outcome"].to_numpy()


def risk(graph, posterior, **options):
    drawn = pm.sample_posterior_predictive(trace_of(posterior), graph, **QUICK, **options)
    return drawn["posterior_predictive"]["outcome"].to_numpy() < graph["outcome_censored_at"].eval()


def test_its_names_and_its_terms(model, posterior):
    graph = model.to_pymc()
    assert [rv.name for rv in graph.observed_RVs] == ["outcome"] and not graph.potentials
    assert graph.named_vars_to_dims["outcome"] == ("subject",)
    assert {"incidence", "latency", "baseline", "incidence_scaled", "age"} <= set(graph.named_vars)
    expected = posterior.idata["log_likelihood"]["outcome"][:, ::250]
    np.testing.assert_allclose(terms_at(graph, posterior), expected, atol=1e-9)
    assert '"incidence&exposed"' in pm.model_to_graphviz(graph).source


@pytest.mark.parametrize("family", ["mixture", "promotion"])
def test_every_kind_of_row_has_its_term(family):
    outcome = bc.Outcome(lower="lower", upper="upper", entry="entry", threshold=10)
    model = build(family, every_kind(), outcome, "x + site + I(z**2)", weights="weight")
    prior, graph = model.prior_predictive(draws=10, seed=1), model.to_pymc()
    values = batch_of(prior).variable_draws()
    point = {
        graph.rvs_to_values[rv]: (np.log if graph.rvs_to_transforms[rv] else np.array)(
            values[rv.name][0].reshape(rv.type.shape)
        )
        for rv in graph.free_RVs
    }
    terms = graph.logp([graph["outcome"]], sum=False)[0].eval(point, mode=MODE)
    expected = pointwise(model._problem.tempered(), batch_of(prior).parameters)[0]
    np.testing.assert_allclose(terms, expected, atol=1e-9)


def test_observe_and_do_change_the_likelihood_as_other_data_would(model, posterior, cohort):
    graph, later = model.to_pymc(), np.where(cohort["loss"], cohort["week"] + 0.01, cohort["week"])
    own = terms_at(graph, posterior)
    moved = terms_at(pm.observe(graph, {"outcome": later}), posterior)
    assert ((moved != own).all(axis=(0, 1)) == (cohort["loss"] == 1)).all()
    exposed = terms_at(pm.do(graph, {"exposed": np.ones(len(cohort))}), posterior)
    assert ((exposed != own).any(axis=(0, 1)) <= (cohort["exposed"] == 0)).all()
    assert (exposed != own).any()


def test_predictive_draws_follow_the_posterior_under_do_and_set_data(model, posterior, cohort):
    graph, unexposed = model.to_pymc(), (cohort["exposed"] == 0).to_numpy()
    events = risk(graph, posterior)
    assert events.mean() == pytest.approx(cohort["loss"].mean(), abs=0.01)
    null = risk(pm.do(graph, {"incidence:exposed": 0.0, "latency:exposed": 0.0}), posterior)
    assert null[..., ~unexposed].mean() == pytest.approx(events[..., unexposed].mean(), abs=0.015)
    women = {"exposed": [0] * 300 + [1] * 300, "age": 35}
    with graph:
        pm.set_data(**model.pymc_data(women))
    expected = 1 - posterior.cure_probability({"exposed": [0, 1], "age": 35})["estimate"]
    found = risk(graph, posterior).reshape(-1, 2, 300).mean(axis=(0, 2))
    np.testing.assert_allclose(found, expected, atol=0.012)
    prior = pm.sample_prior_predictive(5, model=graph, random_seed=1, compile_kwargs={"mode": MODE})
    assert prior["prior_predictive"]["outcome"].shape == (1, 5, 600)


@pytest.fixture(scope="module")
def small():
    return build("promotion", trial(150), EARLY, "x", baseline=bc.Piecewise(2))


def assert_alike(one, other):
    a, b = one.summary(), other.summary()
    np.testing.assert_allclose((a["estimate"] - b["estimate"]) / a["se"], 0, atol=0.15)
    np.testing.assert_allclose(a["se"], b["se"], rtol=0.1)


@pytest.mark.slow
def test_the_round_trip(small, tmp_path):
    with small.to_pymc():
        trace = pm.sample(
            random_seed=1, progressbar=False, nuts_sampler="nutpie", target_accept=0.95
        )
    found = small.posterior_from(trace)
    assert_alike(found, small.fit(seed=1, progress=False))
    np.testing.assert_allclose(found.coefficient_draws(), trace["posterior"]["risk"], atol=1e-9)
    found.save(tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").contrast("x").equals(found.contrast("x"))
    page = bc.report(found, tmp_path / "r.html", sensitivity=False, progress=False).read_text()
    assert "posterior by NUTS" in page
    others = {
        "priors": small.with_priors({"risk:x": P("Normal", sigma=0.3)}),
        "lacks 'incidence_at_means'": build("mixture", trial(150), EARLY, "1"),
        "has 1 elements, not 2": build("promotion", trial(150), EARLY, baseline=bc.Piecewise(2)),
        "exit times|'x' differs": small.with_data(trial(150, seed=2)),
    }
    for difference, other in others.items():
        with pytest.raises(bc.ModelError, match=f"another model.*({difference})"):
            other.posterior_from(trace)


@pytest.mark.slow
def test_pymc_takes_what_the_kernel_declines_and_compiles_it_once(small, monkeypatch, tmp_path):
    import nutpie

    skewed = small.with_priors({"risk:x": P("SkewNormal", mu=0, sigma=1, alpha=4)})
    with pytest.raises(bc.ModelError, match="kernel cannot take the prior risk:x"):
        skewed.fit(backend="kernel")
    found = skewed.fit(seed=1, progress=False)
    assert found.settings["backend"] == "pymc"
    # The same posterior, by reweighting the default prior's.
    draws = small.fit(seed=1, draws=5000, progress=False).coefficient_draws().values[..., 1].ravel()
    weights = stats.skewnorm(4).pdf(draws) / stats.norm(0, 2.5).pdf(draws)
    mean = found.coefficient_draws().values[..., 1].mean()
    assert mean == pytest.approx(np.average(draws, weights=weights), abs=0.015)
    monkeypatch.setattr(nutpie, "compile_pymc_model", None)
    other = skewed.with_data(trial(200, seed=3)).with_priors(
        {"baseline:level": P("Normal", sigma=1)}
    )
    again, mode = other.fit(seed=1, progress=False, backend="pymc").summary(), other.map().summary()
    np.testing.assert_allclose(again["estimate"], mode["estimate"], atol=0.05)
    found.save(tmp_path / "fit.nc")
    assert "SkewNormal" in repr(bc.load(tmp_path / "fit.nc")._problem.priors["risk:x"])


def negative_half_logistic(prob):
    return -np.flip(stats.halflogistic.interval(prob))


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (P("SkewNormal", mu=0.5, sigma=2, alpha=3), stats.skewnorm(3, 0.5, 2)),
        (P("Beta", alpha=0.5, beta=3), stats.beta(0.5, 3)),
        (P("Uniform", lower=-1, upper=3), stats.uniform(-1, 4)),
        (P("Gamma", mu=2, sigma=1), stats.gamma(4, scale=0.5)),
        (P("Normal", sigma=2, lower=0), stats.halfnorm(0, 2)),
        (P("Logistic", mu=0, s=1, upper=0), SimpleNamespace(interval=negative_half_logistic)),
    ],
)
def test_any_priors_interval_and_draws_are_scipys(prior, law, small):
    np.testing.assert_allclose(prior.interval(0.9), law.interval(0.9), rtol=1e-4, atol=1e-7)
    drawn = small.with_priors({"risk:x": prior}).prior_predictive(seed=1).coefficient_draws()
    low, high = prior.interval(0.9)
    assert ((low < drawn[..., 1]) & (drawn[..., 1] < high)).mean() == pytest.approx(0.9, abs=0.02)


def test_a_robust_mixture_borrows_when_the_data_agree_and_lets_go_when_not(model, posterior):
    draws = posterior.coefficient_draws().sel(coefficient="incidence:exposed").values.ravel()
    for centre in (0.6, -1.5):
        earlier = P("Normal", mu=centre, sigma=0.1)
        prior = P.mixture([earlier, P("Normal", sigma=2.5)], weights=[0.8, 0.2])
        fit = model.with_priors({"incidence:exposed": prior}).fit(seed=1, progress=False)
        weights = 0.8 * stats.norm(centre, 0.1).pdf(draws) / stats.norm(0, 2.5).pdf(draws) + 0.2
        mean = np.average(draws, weights=weights)
        spread = np.sqrt(np.average((draws - mean) ** 2, weights=weights))
        assert fit.summary().loc["incidence", "exposed"]["se"] == pytest.approx(spread, rel=0.1)
        graph = model.with_priors({"incidence:exposed": prior}).to_pymc()
        assert {rv.name for rv in graph.free_RVs} <= set(fit.idata["posterior"].data_vars)
    assert bc.prior_sensitivity(fit, ()).verdicts["incidence:exposed"] in ("robust", "in conflict")


def test_plans_take_mixtures_and_bounds(cohort):
    parts = [{"distribution": "Normal", "sigma": 1, "lower": 0}, {"ratio_between": [0.5, 2]}]
    outcome = {"time": "week", "event": "loss", "entry": "entry_week", "threshold": 20}
    priors = {"risk": {"mixture": parts, "weights": [0.5, 0.5]}}
    plan = make_plan(
        {"model": "promotion", "risk": "exposed", "outcome": outcome, "priors": priors}
    )
    assert "0.5 Normal(mu=0, sigma=1, lower=0) + 0.5 Normal" in repr(plan.build(cohort))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: P("SkewNormal", mu=0, sigma=-1, alpha=1), "cannot take"),
        (lambda: P("Poisson", mu=1), "Unknown prior"),
        (lambda: P("Normal", sigma=1, lower=2, upper=1), "no probability"),
        (lambda: P.mixture([P("Normal", sigma=1)] * 2, [0.5, 0.6]), "sum to 1"),
    ],
)
def test_a_prior_that_cannot_be_is_refused(make, words):
    with pytest.raises(bc.ModelError, match=words):
        make()


def test_to_arviz_has_what_its_plots_need(small):
    with collecting():  # The chains are short, to be quick.
        found = small.fit(seed=1, draws=100, progress=False).to_arviz(prior=True, predictive=True)
    assert set(found["prior"].data_vars) == set(found["posterior"].data_vars)
    drawn, seen = found["posterior_predictive"]["outcome"], found["observed_data"]["outcome"]
    assert drawn.shape == found["log_likelihood"]["outcome"].shape
    assert float(drawn.mean()) == pytest.approx(float(seen.mean()), rel=0.1)
    assert found["prior_predictive"]["outcome"].shape == (1, 1000, 150)
