"""Contrasts within subgroups and in other populations, against sums over single subjects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescure as bc
from bayescure.errors import collecting

TRIAL = bc.datasets.cancer_trial(900)
OUTCOME = bc.Outcome("months", "relapse")
NUMBERS = ["estimate", "se", "lower", "upper"]


def model(data=TRIAL, outcome=OUTCOME, incidence="arm * marker + stage + age", **options):
    options = {"latency": "arm", "baseline": bc.Weibull()} | options
    return bc.MixtureCure(data, outcome, incidence=incidence, **options)


@pytest.fixture(scope="module")
def fit():
    return model().mle()


@pytest.fixture(scope="module")
def late():
    """The trial, with those who relapsed before a late entry never seen."""
    entry = np.random.default_rng(1).uniform(-6, 12, len(TRIAL)).clip(min=0)
    data = TRIAL.assign(entry=entry).query("months > entry")
    return data, model(data, replace(OUTCOME, entry="entry")).mle()


def risks(fit, rows, weights=None):
    each = (fit.cure_probability(rows.assign(arm=arm))["estimate"] for arm in ("control", "high"))
    return [1 - np.average(cures, weights=weights) for cures in each]


def test_a_subgroup_is_standardised_to_its_own_subjects(fit):
    found = fit.contrast("arm", ["control", "high"], by="marker")
    (a, b), (c, d) = (risks(fit, TRIAL[TRIAL["marker"] == k]) for k in (0, 1))
    wanted = [a, b, b - a, b / a, c, d, d - c, d / c, (d - c) - (b - a), (d / c) / (b / a)]
    assert found["estimate"].tolist() == pytest.approx(wanted)
    assert list(found.index[-2:]) == ["difference of differences", "ratio of ratios"]
    assert found["group"].iloc[-1] == "marker = 1 vs marker = 0"
    assert "group" not in fit.contrast("arm") and "no interaction" not in found.attrs["caption"]


def test_the_error_of_a_difference_between_independent_subgroups_is_their_joint_one():
    fit = model(incidence="arm * marker", latency="arm * marker", shape="marker").mle()
    found = fit.contrast("arm", ["control", "high"], by="marker")
    joint = np.hypot(*found.loc["difference", "se"])
    assert found.loc["difference of differences", "se"] == pytest.approx(joint, rel=1e-3)


def test_subgroups_without_an_interaction_say_that_they_test_nothing(fit):
    assert "add arm:stage to the formula" in fit.contrast("arm", by="stage").attrs["caption"]
    labels = [
        t.get_text()
        for t in bc.plot.subgroups(fit, "arm", by=["marker", "stage"]).get_yticklabels()
    ]
    assert "stage\n(no interaction in the model)" in labels
    assert any(label.startswith("marker\n(interaction terms: p") for label in labels)


def test_several_columns_give_each_combination(fit):
    found = fit.standardised([12, 24], by=["arm", "male"], risk=True)
    rows = TRIAL.query("arm == 'low' and male == 1")
    wanted = 1 - fit.survival(rows, 24)["estimate"].mean()
    own = found.query("group == 'arm = low, male = 1' and time == 24")
    assert len(found) == 12 and own["estimate"].item() == pytest.approx(wanted)
    curves = bc.kaplan_meier(TRIAL, OUTCOME, by=["arm", "male"])
    alone = bc.kaplan_meier(rows, OUTCOME)["estimate"].tolist()
    assert curves.query("group == 'arm = low, male = 1'")["estimate"].tolist() == alone


def test_every_way_to_give_some_of_the_cohort_agrees_under_delayed_entry(late, tmp_path):
    data, fit = late
    chosen = data["marker"] == 1
    rows = data[chosen]
    weights = 1 / np.array(
        [fit.survival(rows.iloc[[k]], t)["estimate"].item() for k, t in enumerate(rows["entry"])]
    )
    fit.save(tmp_path / "fit.nc")
    for result in (fit, bc.load(tmp_path / "fit.nc")):
        for population in (chosen, rows, rows.reset_index(drop=True)):
            found = result.contrast("arm", ["control", "high"], population=population)
            assert found["estimate"].iloc[:2].tolist() == pytest.approx(risks(fit, rows, weights))
    by_group = fit.contrast("arm", ["control", "high"], by="marker").query("group == 'marker = 1'")
    np.testing.assert_allclose(found[NUMBERS], by_group[NUMBERS], rtol=1e-5)


def test_rows_without_entry_times_are_taken_as_they_are(late):
    fit = late[1]
    other = pd.DataFrame({"marker": [0, 1, 1], "stage": "III", "age": [50, 60, 70]})
    found = fit.contrast("arm", ["control", "high"], population=other)
    assert found["estimate"].iloc[:2].tolist() == pytest.approx(risks(fit, other))
    assert "3 subjects given, taken to be a sample of those at the origin" in found.attrs["caption"]
    cure = fit.standardised(by="marker", population=other.assign(arm="high"))["estimate"]
    assert cure.iloc[1] == pytest.approx(1 - risks(fit, other.iloc[1:])[1])


def test_edited_rows_of_the_cohort_are_another_population(fit):
    older = TRIAL.assign(age=TRIAL["age"] + 5)
    found = fit.contrast("arm", ["control", "high"], population=older)
    assert found["estimate"].iloc[:2].tolist() == pytest.approx(risks(fit, older))


def test_a_population_that_cannot_be_read_is_refused_with_a_way_out(late):
    data, fit = late
    with pytest.raises(bc.ModelError, match="leave out 'entry'"):
        fit.contrast("arm", population=data.drop(columns="months").assign(age=60))
    with pytest.raises(bc.DataError, match=r"In population: .*'stage'"):
        fit.contrast("arm", population={"marker": 1, "age": 60})
    with pytest.raises(bc.DataError, match="none of the analysed rows"):
        fit.contrast("arm", population=data["age"] > 200)
    with pytest.raises(bc.DataError, match="every row"):
        fit.contrast("arm", population=[True, False])
    with pytest.warns(bc.DataWarning, match="'age' is 600"):
        fit.contrast("arm", population={"marker": 1, "stage": "I", "age": 600})


def test_a_pool_takes_its_rows_before_imputation():
    rng, gaps = np.random.default_rng(0), TRIAL.index % 5 == 0
    filled = [
        TRIAL.assign(age=TRIAL["age"].mask(gaps, rng.permutation(TRIAL["age"]))) for _ in "ab"
    ]
    pooled = bc.pool([model(data).mle() for data in filled])
    original = TRIAL.assign(age=TRIAL["age"].mask(gaps))
    found = pooled.contrast("arm", population=original[original["marker"] == 1])
    wanted = pooled.contrast("arm", by="marker").query("group == 'marker = 1'")
    np.testing.assert_allclose(found[NUMBERS], wanted[NUMBERS])
    missing = (filled[0]["age"] != filled[1]["age"]).sum()
    assert bc.tables.cohort(pooled).loc[("age", "missing"), "All"] == str(missing)


def test_a_linear_effect_is_its_coefficient_times_the_distance(fit):
    slope, error = fit.summary().loc[("incidence", "age"), ["estimate", "se"]]
    found, reach = fit.effect("age", [40, 70], reference=50), np.array([-10, 20])
    np.testing.assert_allclose(found["estimate"], np.exp(slope * reach))
    upper = np.exp(slope * reach + stats.norm.ppf(0.975) * error * abs(reach))
    np.testing.assert_allclose(found["upper"], upper, rtol=1e-5)


def test_a_curve_is_the_odds_ratio_of_predictions_averaged_over_an_interaction():
    fit = model(incidence="bs(age, df=4) * male + stage").mle()

    def log_odds(age):
        cure = fit.cure_probability(TRIAL.assign(age=age))["estimate"]
        return np.log((1 - cure) / cure).mean()

    found = fit.effect("age", [40, 75], reference=55)
    wanted = [np.exp(log_odds(age) - log_odds(55)) for age in (40, 75)]
    assert found["estimate"].tolist() == pytest.approx(wanted)
    assert (
        fit.wald_test("age", nonlinear=True).df == 6 and "depends on male" in found.attrs["caption"]
    )


def test_the_test_of_a_straight_line_does_not_depend_on_how_the_curve_is_written():
    powers = model(incidence="arm + age + I(age**2) + I(age**3)").mle()
    names = [("incidence", f"I(age ** {k})") for k in (2, 3)]
    slopes, covariance = (
        powers.summary().loc[names, "estimate"],
        powers.covariance.loc[names, names],
    )
    wanted = slopes @ np.linalg.solve(covariance, slopes)
    for fit in (
        powers,
        *(model(incidence=f"arm + {c}").mle() for c in ("poly(age, 3)", "bs(age, df=3)")),
    ):
        test = fit.wald_test("age", nonlinear=True)
        assert (test.df, test.statistic) == (2, pytest.approx(wanted, rel=1e-3))


def test_what_has_no_curve_is_refused(fit):
    with pytest.raises(bc.ModelError, match=r"Write bs\(age, df=4\)"):
        fit.wald_test("age", nonlinear=True)
    with pytest.raises(bc.ModelError, match="Add age to that formula"):
        model(incidence="log(age)").mle().wald_test("age", nonlinear=True)
    with pytest.raises(bc.ModelError, match="categorical"):
        fit.effect("stage")
    with pytest.raises(bc.ModelError, match="Choose from: 'None', 'incidence'"):
        fit.effect("age", part="latency")
    with collecting():
        varying = bc.PromotionTimeCure(TRIAL, OUTCOME, risk="age", shape="age").mle()
    with pytest.raises(bc.ModelError, match="changes with time"):
        varying.effect("age")


@pytest.mark.parametrize(
    ("spelling", "meant"),
    [
        *[
            (text, "C(arm, Treatment('low')):marker")
            for text in (
                "arm:marker",
                "marker:arm",
                "marker * arm",
                "C(arm):marker",
                "Treatment × Biomarker",
            )
        ],
        ("incidence: ARM x marker", "C(arm, Treatment('low')):marker"),
        *[
            (text, "stage[T.III]")
            for text in ("stage[III]", "stage=III", "stageIII", "Stage: III vs I")
        ],
        ("bs(age,df=3)", "bs(age, df=3)"),
        ("Age", "bs(age, df=3)"),
    ],
)
def test_a_term_is_found_under_any_natural_spelling(spelling, meant):
    formula = "C(arm, Treatment('low')) * marker + stage + bs(age, df=3)"
    fit = model(incidence=formula, latency="1", labels=TRIAL.attrs["labels"]).mle()
    assert fit.wald_test(spelling) == fit.wald_test(meant)


def test_the_simulated_trial_has_the_coefficients_that_it_states():
    data = bc.datasets.cancer_trial(20_000)
    formula = "arm * marker + stage + smoker + diabetes + male + I(((age - 55) / 10) ** 2)"
    summary = model(data, incidence=formula).mle().summary()
    truth = [data.attrs["truth"][":".join(key)] for key in summary.index]
    assert (abs(summary["estimate"] - truth) < 4 * summary["se"]).all()


def test_a_saved_fit_knows_its_own_rows_where_exposure_starts_late(tmp_path):
    outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20, id="id")
    cohort = bc.datasets.pregnancy_cohort(late_exposure=True)
    rows = bc.split_at(cohort, outcome, exposed="exposure_week")
    fit = bc.PromotionTimeCure(rows, outcome, risk="exposed + age").npmle()
    fit.save(tmp_path / "fit.nc")
    wanted, chosen = fit.contrast("exposed", population=rows["exposed"] == 1), rows["exposed"] == 1
    for result in (fit, bc.load(tmp_path / "fit.nc")):
        found = result.contrast("exposed", population=rows[chosen])
        np.testing.assert_allclose(found[NUMBERS], wanted[NUMBERS], rtol=1e-7)


def test_rows_that_were_dropped_and_then_filled_in_are_counted():
    gaps = TRIAL.assign(age=TRIAL["age"].mask(TRIAL.index % 4 == 0))
    with collecting():
        fit, filled = model(gaps, missing="drop").mle(), gaps.fillna({"age": 80})
    found = fit.contrast("arm", ["control", "high"], population=filled)
    assert found["estimate"].iloc[:2].tolist() == pytest.approx(risks(fit, filled))


def test_a_main_effect_that_is_tested_without_its_interaction_says_so():
    outcome = bc.Outcome("months", "relapse")
    fit = bc.MixtureCure(bc.datasets.cancer_trial(), outcome, incidence="arm * marker").npmle()
    with pytest.warns(bc.CureWarning, match="'arm' interacts with 'marker'"):
        fit.wald_test("arm")
    assert fit.wald_test("arm:marker").df == 2
    assert fit.contrast("arm", ["control", "high"]).loc["difference", "upper"] < 0
