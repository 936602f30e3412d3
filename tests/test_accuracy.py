"""`accuracy` and the calibration plot, against R, plain sums over pairs, and simulated truth."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, trial
from scipy.special import expit

import bayescure as bc
from bayescure.errors import collecting

ENTERED = bc.Outcome("time", "event", entry="entry")
CAUSES = bc.Outcome("time", "cause", event_value=1, entry="entry")
SHORT = {"seed": 1, "chains": 2, "progress": False}


def column(table, name="estimate"):
    return {measure: rows[name].to_numpy() for measure, rows in table.groupby("measure")}


def simulated(size, rng, *, entry=1.0, competing=0.0):
    """Exponential times. ``risk`` is the true one by time 2, and ``truth`` the outcome by then."""
    z = rng.normal(size=size)
    rate = 0.25 * np.exp(0.8 * z)
    first, other = rng.exponential(size=(2, size)) / [rate, np.full(size, competing + 1e-12)]
    start = rng.uniform(-0.5 * entry, 1.8 * entry, size).clip(0)
    times = np.array([start + rng.exponential(4, size), first, other])
    data = pd.DataFrame({"z": z, "entry": start, "time": times.min(0), "cause": times.argmin(0)})
    data["risk"] = rate / (rate + competing) * -np.expm1(-2 * (rate + competing))
    return data.assign(event=1 * (data["cause"] == 1), truth=first < np.minimum(other, 2))


def test_it_matches_riskregression_and_survival_on_e1684(real, analysis):
    data, expected = real("e1684"), analysis["e1684_accuracy"]
    score = 0.4 - 0.36 * data["TRT"] - 0.02 * data["SEX"] + 0.005 * data["AGE"]
    times = np.array(expected["time"])
    risks = 1 - np.exp(-np.outer(np.exp(score), 1 - np.exp(-0.63 * times)))
    found = bc.accuracy(risks, times, data=data, outcome=bc.Outcome("FAILTIME", "FAILCENS"))
    names = {"brier": "brier", "auc": "auc", "concordance": "uno_c"}
    for ours, theirs in (names | {"null_brier": "brier_kaplan_meier"}).items():
        assert column(found)[ours] == pytest.approx(expected[theirs], abs=1e-8)
    for ours, theirs in names.items():
        assert column(found, "se")[ours] == pytest.approx(expected[f"{theirs}_se"], rel=0.01)
    assert list(found) == ["measure", "time", "estimate", "se", "lower", "upper"]


@pytest.mark.parametrize("time", [10, 19])
def test_it_matches_the_values_under_delayed_entry(time, real, analysis):
    data, expected = real("hou_sim_n1000"), analysis["brier_auc_delayed_entry"]["values"][str(time)]
    risks = expit(1 - 0.63 * data["Z1"] + data["Z2"])
    found = column(bc.accuracy(risks, time, data=data, outcome=ENTERED))
    assert found["brier"] == pytest.approx(expected["brier"], abs=1e-7)
    assert found["auc"] == pytest.approx(expected["auc"], abs=1e-7)
    assert found["null_brier"] == pytest.approx(expected["risk"] * (1 - expected["risk"]), abs=1e-7)


def test_without_censoring_each_measure_is_a_plain_sum_even_with_ties_and_competing_events():
    rng, size = np.random.default_rng(0), 150
    time, cause = rng.integers(1, 200, size) / 50, rng.integers(1, 3, size)
    risks = rng.integers(1, 10, size) / 10
    data = {"time": time, "cause": cause, "entry": 0.0}
    found = column(bc.accuracy(risks, 2, data=data, outcome=CAUSES, competing_events=[2]))
    is_case = (cause == 1) & (time <= 2)
    higher = np.sign(risks[:, None] - risks) / 2 + 0.5
    outlasts = (time > time[:, None]) | ((cause == 2) & (time <= time[:, None]))
    assert found["brier"] == pytest.approx(np.mean((is_case - risks) ** 2))
    assert found["auc"] == pytest.approx(higher[is_case][:, ~is_case].mean())
    assert found["concordance"] == pytest.approx(higher[is_case][outlasts[is_case]].mean())


def test_the_errors_are_those_of_moving_each_subjects_weight():
    data = simulated(90, np.random.default_rng(1), competing=0.15).query("time > entry")
    weights = np.random.default_rng(2).uniform(0.5, 2, len(data))

    def scores(weights):
        options = {"outcome": CAUSES, "competing_events": [2], "weights": "w"}
        with collecting():
            return bc.accuracy(data["risk"], 2, data=data.assign(w=weights), **options)

    found = scores(weights)
    moved = [scores(weights * (1 + step))["estimate"] for step in 1e-6 * np.eye(len(data))]
    influence = (np.array(moved) - found["estimate"].to_numpy()) / 1e-6
    expected = np.sqrt((influence**2).sum(axis=0) * len(data) / (len(data) - 1))
    assert found["se"].to_numpy() == pytest.approx(expected, rel=1e-3)


def test_counts_are_repeated_rows():
    data = simulated(300, np.random.default_rng(2)).query("time > entry")
    data = data.assign(count=1 + data.index % 3)
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    with collecting():
        counted = bc.accuracy(data["risk"], 2, data=data, outcome=ENTERED, weights="count")
        expected = bc.accuracy(repeated["risk"], 2, data=repeated, outcome=ENTERED)
    pd.testing.assert_frame_equal(counted, expected)


@pytest.mark.parametrize("form", ["exact", "rounded", "sampled"])
def test_with_delayed_entry_and_competing_events_it_finds_the_populations_scores(form):
    rng = np.random.default_rng(3)
    everyone = simulated(60_000, rng, competing=0.15)
    ranks, is_case = everyone["risk"].rank(pct=True), everyone["truth"]
    truth = {
        "brier": np.mean((is_case - everyone["risk"]) ** 2),
        "auc": 0.5 + ranks[is_case].mean() - ranks[~is_case].mean(),
    }
    data, options = everyone.query("time > entry"), {"outcome": CAUSES}
    if form == "rounded":
        data = data.assign(time=data["time"] * 8 // 1 / 8)
        rounding = {"resolution": 1 / 8, "rounding": "down"}
        options["outcome"] = bc.Outcome("time", "cause", event_value=1, entry="entry", **rounding)
    if form == "sampled":
        data = data.assign(w=np.where(data["event"], 1.1, 2.5))
        data, options["weights"] = data[rng.random(len(data)) < 1 / data["w"]], "w"
    found = bc.accuracy(data["risk"], 2, data=data, competing_events=[2], **options)
    for measure, value in truth.items():
        assert abs(column(found)[measure] - value) < 3 * column(found, "se")[measure]


def test_a_landmark_scores_those_at_risk_then():
    data = simulated(1500, np.random.default_rng(4)).query("time > entry")
    there = data.query("entry <= 1 < time").eval("time = time - 1")
    found = bc.accuracy(data["risk"], 2, data=data, outcome=ENTERED, given=1)
    expected = bc.accuracy(there["risk"], 1, data=there, outcome=TIMES)
    assert found["estimate"].tolist() == pytest.approx(expected["estimate"].tolist())


@pytest.mark.parametrize("method", ["npmle", "mle"])
def test_an_estimate_is_scored_by_its_own_risks_and_called_optimistic(method):
    data, other = trial(400), trial(300, seed=1)
    fit = getattr(bc.MixtureCure(data, TIMES, incidence="x + z", latency="x"), method)()
    for cohort, options in ((data, {}), (other, {"data": other})):
        risks = fit.cumulative_incidence(cohort, [1, 3])["estimate"].to_numpy().reshape(-1, 2)
        found = bc.accuracy(fit, [1, 3], **options)
        expected = bc.accuracy(risks, [1, 3], data=cohort, outcome=TIMES)
        assert found["estimate"].tolist() == pytest.approx(expected["estimate"].tolist(), 1e-6)
        assert ("Optimistic" in repr(found)) == (not options)


def test_a_competing_fit_is_scored_by_one_causes_incidence():
    data = simulated(900, np.random.default_rng(5), competing=0.15).query("time > entry")
    with collecting():  # Nobody is cured.
        first = bc.PromotionTimeCure(data, CAUSES, risk="z")
        fit = bc.CompetingRisks({"a": first, "b": first.with_event(2)}).npmle()
    risks = fit.cumulative_incidence(data, 2).query("cause == 'a'")["estimate"].to_numpy()
    expected = bc.accuracy(risks, 2, data=data, outcome=CAUSES, competing_events=[2])
    found = bc.accuracy(fit, 2, cause="a")
    assert found["estimate"].tolist() == pytest.approx(expected["estimate"].tolist(), 1e-6)
    with pytest.raises(bc.ModelError, match="cause"):
        bc.accuracy(fit, 2)


@pytest.mark.slow
def test_a_posteriors_own_scores_are_those_of_refits_without_each_subject():
    noise = np.random.default_rng(6).normal(size=(120, 8))
    data = trial(120).join(pd.DataFrame(noise).add_prefix("g"))
    model = bc.PromotionTimeCure(
        data, TIMES, risk="x + z + starts_with('g')", baseline=bc.Weibull()
    )
    with collecting():
        fit = model.fit(**SHORT)
        refits = (model.with_data(data.drop(row)).fit(**SHORT, draws=300) for row in data.index)
        each = [1 - fit.survival(data, 2, draws=True).mean(("chain", "draw")) for fit in refits]
        found, seen = bc.accuracy(fit, 2), column(bc.accuracy(fit, 2, data=data))
    risks = np.array(each).reshape(120, 120)  # A row for each refit, and a column for each subject.
    own = np.diag(risks)
    places = (risks < own[:, None]).mean(axis=1)
    expected = {
        "brier": column(bc.accuracy(own, 2, data=data, outcome=TIMES))["brier"],
        "auc": column(bc.accuracy(places, 2, data=data, outcome=TIMES))["auc"],
    }
    assert found.attrs["validation"] == "leave-one-out"
    for measure in ("brier", "auc"):
        optimism = abs(seen[measure] - expected[measure])
        assert abs(column(found)[measure] - expected[measure]) < 0.2 * optimism


@pytest.mark.parametrize("formula", ["1", "x"])
def test_leaving_one_out_keeps_like_subjects_tied(formula):
    data = trial(600, incidence=1.5)
    with collecting():
        fit = bc.PromotionTimeCure(data, TIMES, risk=formula).fit(**SHORT, draws=300)
    own, seen = bc.accuracy(fit, 2), bc.accuracy(fit, 2, data=data)
    assert seen.attrs["validation"] == "apparent"
    for measure in ("auc", "concordance"):
        assert column(own)[measure] == pytest.approx(column(seen)[measure])
    assert column(own)["brier"] > column(seen)["brier"]
    assert len(bc.plot.calibration(fit, 2).lines[1].get_xdata()) == 1 + (formula == "x")
    plt.close("all")


@pytest.mark.slow
def test_on_average_a_useless_models_leave_one_out_auc_is_a_half():
    found = []
    for seed in range(100):
        noise = np.random.default_rng([1, seed]).normal(size=(150, 3))
        data = trial(150, seed).join(pd.DataFrame(noise).add_prefix("g"))
        with collecting():
            model = bc.PromotionTimeCure(data, TIMES, risk="g0 + g1 + g2", baseline=bc.Weibull())
            found.append(column(bc.accuracy(model.fit(**SHORT, draws=300), 1))["auc"].item())
    assert abs(np.mean(found) - 0.5) < 3 * np.std(found) / np.sqrt(len(found))


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"times": 11.9}, "are followed, event-free, to time 11.9"),
        ({"times": 1e-3}, "too few to score"),
        ({"predictions": np.full(200, 1.5)}, "not probabilities"),
        ({"predictions": np.full(199, 0.5)}, "a row for each"),
        ({"predictions": pd.Series(0.5, index=range(1, 201))}, "different indexes"),
        ({"outcome": None}, "data= and outcome="),
    ],
)
def test_what_cannot_be_scored_is_refused(changes, says):
    arguments = {"predictions": np.full(200, 0.5), "times": 2, "data": trial(200), "outcome": TIMES}
    with pytest.raises((bc.DataError, bc.ModelError), match=says):
        bc.accuracy(**arguments | changes)


def test_a_first_entrant_who_has_the_event_alone_is_refused_with_a_landmark_that_works():
    data = simulated(400, np.random.default_rng(8)).query("time > entry > 0.1")
    data.loc[400] = data.iloc[0].to_dict() | {"entry": 0.0, "time": 0.05, "event": 1}
    with collecting():
        with pytest.raises(bc.ModelError, match=r"all had an event.*given="):
            bc.accuracy(data["risk"], 2, data=data, outcome=ENTERED)
        found = bc.accuracy(data["risk"], 2, data=data, outcome=ENTERED, given=1)
    assert np.isfinite(found["se"]).all()


def test_the_true_risks_lie_on_the_calibration_plots_diagonal_under_delayed_entry():
    data = simulated(60_000, np.random.default_rng(7)).query("time > entry")
    for factor, is_calibrated in ((1, True), (0.8, False)):
        ax = bc.plot.calibration(factor * data["risk"], 2, data=data, outcome=ENTERED)
        predicted, observed = ax.lines[1].get_data()
        assert len(observed) == 10
        assert np.allclose(predicted, observed, atol=0.025) == is_calibrated
    plt.close("all")
