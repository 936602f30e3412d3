"""Competing risks, against etm, survival and simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescure as bc
from bayescure import _compat
from bayescure.errors import collecting

ABORTION = {"induced": 1, "birth": 2, "spontaneous": 3}
WEEKS = bc.Outcome("week", "cause", event_value="loss", entry="entry_week", threshold=20)


def at(curve, times, column):
    return curve[column].to_numpy()[curve["time"].searchsorted(times, "right") - 1]


def both(model, code="termination"):
    return bc.CompetingRisks({"loss": model, "termination": model.with_event(code)})


@pytest.fixture(scope="module")
def pregnancies():
    return bc.datasets.pregnancy_cohort(2000, terminations=True)


@pytest.fixture(scope="module")
def risks(pregnancies):
    return both(bc.MixtureCure(pregnancies, WEEKS, incidence="exposed + age", latency="exposed"))


@pytest.fixture(scope="module")
def fitted(risks):
    return risks.fit(seed=1, progress=False)


@pytest.mark.parametrize("sampling", [False, True])
def test_aalen_johansen_matches_etm_and_survival_on_abortion(real, extensions, sampling):
    entry = extensions["abortion_aalen_johansen" + "_survfit" * sampling]
    options = {"weights": "w", "weight_type": "sampling"} if sampling else {}
    with collecting():  # The first weeks are thin.
        found = bc.aalen_johansen(
            real("abortion").assign(w=2.5),
            bc.Outcome("exit", "cause", entry="entry"),
            ABORTION,
            by="group",
            **options,
        )
    for (group, cause), curve in found.groupby(["group", "cause"]):
        expected = entry[f"group_{group}"][cause]
        np.testing.assert_allclose(at(curve, entry["time"], "estimate"), expected["cif"], atol=1e-9)
        np.testing.assert_allclose(at(curve, entry["time"], "se"), expected["se"], atol=1e-8)


def test_aalen_johansen_matches_on_mgus2(real, extensions):
    entry = extensions["mgus2_aalen_johansen"]
    with collecting():
        found = bc.aalen_johansen(
            real("mgus2"), bc.Outcome("etime", "event"), {"pcm": 1, "death": 2}, by="sex"
        )
    for (sex, cause), curve in found.groupby(["group", "cause"]):
        for ours, theirs in {"estimate": "cif", "se": "se"}.items():
            np.testing.assert_allclose(
                at(curve, entry["time"], ours), entry[sex][cause][theirs], atol=1e-8
            )


def test_the_npmle_is_the_multi_state_cox_fit(real, extensions):
    entry = extensions["mgus2_cause_specific_cox"]
    with collecting():  # Whole months are taken as exact, and deaths have no plateau.
        pcm = bc.PromotionTimeCure(
            real("mgus2"), bc.Outcome("etime", "event", event_value=1), risk="age + male"
        )
        fit = bc.CompetingRisks({"pcm": pcm, "death": pcm.with_event(2)}).npmle()
    for profile in (entry["profile_1"], entry["profile_2"]):
        found = fit.cumulative_incidence(profile["covariates"], entry["time"])
        for cause, curve in found.groupby("cause"):
            np.testing.assert_allclose(curve["estimate"], profile["stype2"][cause], atol=1e-7)
            assert fit.summary()["estimate"][cause, "risk", "age"] == pytest.approx(
                entry[cause]["coef"]["age"]
            )


def test_the_abortion_risk_is_the_real_one_and_a_single_cause_says_that_it_is_net(real):
    outcome = bc.Outcome("exit", "cause", event_value=3, entry="entry", threshold=20, resolution=1)
    with collecting():
        loss = bc.PromotionTimeCure(real("abortion"), outcome, risk="group")
        fit = both(loss, 1).fit(seed=1, progress=False)
    risks = fit.contrast("group", cause="loss", time=20).loc["risk", "estimate"]
    assert risks.iloc[1] == pytest.approx(0.35, abs=0.04)  # Its standard error is 0.05.
    net = fit["loss"].contrast("group")
    assert net.loc["risk", "estimate"].iloc[1] > risks.iloc[1] + 0.04
    assert "net risk" in net.attrs["caption"] and "CompetingRisks" in net.attrs["caption"]


def test_incidences_and_survival_sum_to_one_in_every_draw(fitted):
    women, times = {"exposed": [0, 1], "age": 33}, [3, 9.5, 20, np.inf]
    for given in (None, 8):
        total = fitted.cumulative_incidence(women, times, given, draws=True).sum("cause")
        np.testing.assert_allclose(
            total + fitted.survival(women, times, given, draws=True), 1, atol=1e-12
        )


def test_the_incidence_is_the_integral(fitted):
    woman, grid = {"exposed": 1, "age": 33}, np.linspace(4, 15, 1101)
    curves = {
        c: fitted[c].survival(woman, grid, draws=True).values[0, :50, 0] for c in fitted.causes
    }
    other = (curves["termination"][:, 1:] + curves["termination"][:, :-1]) / 2
    expected = np.cumsum(-np.diff(curves["loss"]) * other, axis=1)
    found = fitted.cumulative_incidence(woman, 15, draws=True).sel(cause="loss")
    np.testing.assert_allclose(found.values[0, :50, 0, 0], expected[:, -1], atol=1e-5)
    lost = fitted.time_lost(woman, 15, draws=True).sel(cause="loss").values[0, :50, 0, 0]
    np.testing.assert_allclose(lost, 0.01 * (expected.sum(axis=1) - expected[:, -1] / 2), rtol=1e-3)


@pytest.mark.parametrize("method", ["fit", "npmle", "mle"])
def test_every_method_finds_the_truth_and_aalen_johansen(risks, fitted, pregnancies, method):
    fit, truth = fitted if method == "fit" else getattr(risks, method)(), pregnancies.attrs["truth"]
    own = bc.aalen_johansen(pregnancies, WEEKS, {c: c for c in fit.causes}).groupby("cause").last()
    whole = fit.standardised().set_index("cause")
    np.testing.assert_allclose(whole["estimate"], own["estimate"], atol=0.006)
    np.testing.assert_allclose(whole["se"], own["se"], rtol=0.15)
    for cause in fit.causes:
        for row in fit.contrast("exposed", cause=cause).loc["risk"].itertuples():
            assert abs(row.estimate - truth[f"{cause}:risk, {row.level}"]) < 3 * row.se


@pytest.mark.slow
def test_saving_checking_sensitivity_and_the_report(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert again.summary().equals(fitted.summary()) and repr(again) == repr(fitted)
    assert again.summary().index.names == ["cause", "part", "term"]
    assert bc.checks.predictive(again, by="exposed", replicates=40).passed
    sensitivity = bc.prior_sensitivity(again, ["vague"], progress=False)
    assert sensitivity.verdicts["loss:risk difference, exposed 1 vs 0"] == "robust"
    page = bc.report(
        again, tmp_path / "r.html", sensitivity=sensitivity, progress=False
    ).read_text()
    risk = fitted.contrast("exposed", cause="termination").loc["risk", "estimate"].iloc[1]
    assert "incidence of termination is" in page and f"{100 * risk:.3g}%" in page


def test_the_joint_pymc_model_has_each_causes_terms(risks, fitted):
    graph, pieces = risks.to_pymc(), {}
    for cause in fitted.causes:
        group = fitted[cause].idata["posterior"]
        group = (group.to_dataset() if hasattr(group, "children") else group).isel(
            draw=slice(0, 1000, 2)
        )
        pieces |= {
            f"{cause}::{k}": v.rename({d: f"{cause}::{d}" for d in v.dims[2:]})
            for k, v in group.items()
        }
    group = type(group)(pieces)
    options = {"progressbar": False, "compile_kwargs": {"mode": _compat.interpreted()}}
    few = _compat.inference_data({"posterior": group.isel(draw=[0], chain=[0])})
    terms = _compat.pymc().compute_log_likelihood(few, model=graph, **options)["log_likelihood"]
    for cause in fitted.causes:
        expected = fitted[cause].idata["log_likelihood"]["outcome"][:1, :1]
        np.testing.assert_allclose(terms[f"{cause}::outcome"], expected, atol=1e-9)
    with collecting():  # Half of the draws may be too few.
        back = risks.posterior_from(_compat.inference_data({"posterior": group}))
    np.testing.assert_allclose(back.summary()["estimate"], fitted.summary()["estimate"], atol=0.05)


@pytest.mark.parametrize("rounding", ["up", "down"])
def test_coarse_times_give_the_closed_form(rounding):
    rng, cut = np.random.default_rng(0), {"up": np.ceil, "down": np.floor}[rounding]
    time, first = rng.exponential(1 / 0.4, 40_000), rng.random(40_000) < 0.25
    data = pd.DataFrame({"t": np.minimum(cut(time), 5), "why": np.where(time > 5, 0, 2 - first)})
    outcome = bc.Outcome("t", "why", event_value=1, resolution=1, rounding=rounding, threshold=5)
    fit = both(bc.PromotionTimeCure(data, outcome, baseline=bc.Piecewise(1)), 2).mle()
    np.testing.assert_allclose(
        fit.standardised()["estimate"], -np.expm1(-2) * np.array([0.25, 0.75]), atol=0.007
    )


def test_what_does_not_factorise_or_match_is_refused(risks, pregnancies):
    loss, other = risks["loss"], risks["termination"]
    with collecting():  # Nobody enters before week 4.
        modelled = bc.MixtureCure(pregnancies, WEEKS, entry_model="weibull")
    windows = bc.Outcome(lower="week_lower", upper="week_upper", entry="entry_week", threshold=20)
    for words, pair in {
        "overlap: both have the event in rows": (loss, loss.with_event(["loss", "termination"])),
        "different data": (loss, other.with_data(pregnancies[:900])),
        "different rows": (loss, other.with_data(pregnancies.eval("week = week + 0.01"))),
        "entry_model=": (modelled, other),
        "interval-censored events": (
            bc.MixtureCure(bc.datasets.pregnancy_cohort(), windows),
            other,
        ),
    }.items():
        with pytest.raises(bc.ModelError, match=words):
            bc.CompetingRisks(dict(zip("ab", pair, strict=True)))


def test_an_event_code_without_a_model_is_counted_and_makes_the_incidences_net(pregnancies):
    data = pregnancies.assign(cause=pregnancies["cause"].astype(str))
    died = data.index[data["cause"] == "termination"][:9]
    data.loc[died, "cause"] = "death"
    outcome = bc.Outcome("week", "cause", event_value="loss", entry="entry_week", threshold=20)
    loss = bc.PromotionTimeCure(data, outcome, risk="exposed")
    causes = {"loss": loss, "termination": loss.with_event("termination")}
    fit, said = bc.CompetingRisks(causes).npmle(), "Net: cause = 'death' counts as censoring"
    assert "9 with cause = 'death'" in repr(fit) and "cause = 'termination'" not in repr(fit)
    each = fit.cumulative_incidence({"exposed": 1}, 20), fit.contrast("exposed", cause="loss")
    assert all(said in found.attrs["caption"] for found in (*each, fit.standardised()))
    coded = data.assign(cause=data["cause"].map({"loss": 3, "termination": 2}).fillna(1))
    first = bc.PromotionTimeCure(coded, replace(outcome, event_value=3), risk="exposed")
    only = bc.CompetingRisks({"loss": first, "termination": first.with_event(2)}).npmle()
    assert "Net: cause = 1 counts" in only.standardised().attrs["caption"]
    whole = bc.CompetingRisks(causes | {"death": loss.with_event("death")})
    with collecting():  # Nine events are few.
        assert "Net:" not in whole.npmle().standardised().attrs["caption"]
