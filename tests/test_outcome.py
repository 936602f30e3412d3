"""The observation scheme, and faults of other survival software that must not happen here."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, WINDOWS, build, trial

import bayescure as bc

FITS = [("mixture", "npmle"), ("mixture", "mle"), ("promotion", "npmle"), ("promotion", "mle")]


def fit(family, method, data, outcome=TIMES, formula="x + z"):
    return getattr(build(family, data, outcome, formula), method)()


def test_each_rule_of_the_scheme_is_applied_and_counted():
    rows = [  # entry, lower, upper
        (2, 5, 5),
        (2, 4, 6),
        (3, 1, 6),
        (2, None, 7),
        (2, 8, None),
        (2, 20, 20),
        (2, 25, np.inf),
        (2, 18, 22),
        (20, 30, None),
        (4, 4, None),
    ]
    data = pd.DataFrame(rows, columns=["entry", "lower", "upper"])
    outcome = bc.Outcome(lower="lower", upper="upper", entry="entry", threshold=20)
    with pytest.warns(bc.DataWarning, match="Only 4 had the event"):
        model = bc.MixtureCure(data, outcome)
    seen = model._problem.observations
    assert seen.lower.tolist() == [5, 4, 3, 2, 8, 20, 20, 18]
    assert seen.upper.tolist() == [5, 6, 6, 7, *[np.inf] * 4]
    for line in (
        "8 analysed",
        "1 exact events",
        "2 left-censored events",
        "2 right-censored",
        "2 cured",
        "1 entered at or after the threshold",
        "1 no follow-up after entry",
        "1 events at or after the threshold, counted as cured",
        "1 censoring intervals across the threshold",
        "2 censoring intervals clipped to start at entry",
        "Origin     2;",
        "Normal(mu=0, sigma=1.5)",
    ):
        assert line in repr(model)


def test_a_later_origin_is_the_same_as_entering_then():
    data = trial(300)
    late = data.query("time > 0.5").assign(entry=0.5)
    by_origin = fit("mixture", "npmle", data, bc.Outcome("time", "event", origin=0.5))
    by_entry = fit("mixture", "npmle", late, bc.Outcome("time", "event", entry="entry"))
    pd.testing.assert_frame_equal(by_origin.summary(), by_entry.summary())
    assert "event-free at time 0.5" in repr(by_origin.cure_probability())


def test_a_tiny_early_risk_set_warns():
    data = trial(200).query("time > 0.3").assign(entry=0.3)
    early = pd.DataFrame({"time": [0.1, 9], "event": [True, False], "entry": 0.0})
    with pytest.warns(bc.DataWarning, match="at most 2 subjects are at risk, of whom 1"):
        bc.MixtureCure(pd.concat([data, early]), bc.Outcome("time", "event", entry="entry"))


@pytest.mark.parametrize(("family", "method"), FITS)
def test_days_and_years_give_the_same_answer(family, method):
    data = trial(300)
    years, days = (fit(family, method, d) for d in (data, data.eval("time = time * 365.25")))
    pd.testing.assert_frame_equal(years.summary(), days.summary(), atol=1e-6)
    np.testing.assert_allclose(
        days.rmst(data[:3], 730.5)["upper"], 365.25 * years.rmst(data[:3], 2)["upper"], rtol=1e-5
    )


@pytest.mark.parametrize(("family", "method"), FITS)
@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-6, 0), (1, 2000)])
def test_a_covariates_units_and_zero_change_no_prediction(family, method, factor, shift):
    data = trial(300)
    plain, other = (
        fit(family, method, d) for d in (data, data.assign(z=data["z"] * factor + shift))
    )
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(
        other.survival(None, 1)[columns], plain.survival(None, 1)[columns], atol=1e-6
    )
    slopes = (each.summary().xs("z", level="term")[columns] for each in (other, plain))
    np.testing.assert_allclose(next(slopes) * factor, next(slopes), atol=1e-6)


@pytest.mark.parametrize(("family", "method"), FITS)
def test_an_all_zero_entry_column_is_no_entry(family, method):
    data = trial(200).assign(entry=0)
    entered = fit(family, method, data, bc.Outcome("time", "event", entry="entry"))
    pd.testing.assert_frame_equal(
        entered.summary(), fit(family, method, data).summary(), check_exact=True
    )


def test_the_two_forms_of_outcome_agree():
    data = trial(200).assign(lower=lambda d: d["time"], upper=lambda d: d["time"].where(d["event"]))
    pd.testing.assert_frame_equal(
        *(fit("mixture", "mle", data, o).summary() for o in (TIMES, WINDOWS))
    )


@pytest.mark.parametrize(
    "baseline", [bc.Spline(), bc.Piecewise(), bc.Spline(knots="cube_root")], ids=repr
)
def test_knots_stay_among_the_events_when_most_are_censored_at_one_time(baseline):
    time = np.append(np.linspace(0.1, 3, 100), np.full(900, 60.0))
    model = bc.MixtureCure({"time": time, "event": time < 60}, TIMES, baseline=baseline)
    knots = model._problem.basis.knots
    assert len(knots) and knots.min() > 0.1 and knots.max() < 3
    assert model.mle().cure_probability()["estimate"].iloc[0] == pytest.approx(0.9, abs=1e-4)


@pytest.fixture(scope="module")
def rich():
    data = trial(500).assign(stage=lambda d: np.array(["I", "II", "III"])[d.index % 3])
    return data, fit("mixture", "mle", data, formula="stage * x + bs(z, df=3) + I(scale(z) > 1)")


@pytest.mark.parametrize("estimand", ["survival", "hazard", "cumulative_hazard", "rmst"])
def test_one_row_is_predicted_as_it_is_among_all(rich, estimand):
    data, result = rich
    whole, one = (getattr(result, estimand)(rows, 1.5) for rows in (data, data.iloc[[17]]))
    pd.testing.assert_frame_equal(one, whole.iloc[[17]].reset_index(drop=True), rtol=1e-6)


def test_an_unseen_category_raises(rich):
    with pytest.raises(
        bc.DataError, match=r"'stage' has a category .*'IV'.*knows 'I', 'II', 'III'"
    ):
        rich[1].survival({"stage": "IV", "x": 1, "z": 0.0}, 1)


@pytest.mark.parametrize(("family", "method"), FITS)
def test_far_beyond_follow_up_survival_is_the_cure_probability(family, method):
    result, columns = fit(family, method, trial(300)), ["estimate", "se"]
    np.testing.assert_allclose(
        result.survival(None, 120)[columns], result.cure_probability()[columns], atol=1e-9
    )


def test_so_it_is_for_a_posterior(posterior):
    subject = {"exposed": 1, "age": 30}
    far, cure = (
        posterior.survival(subject, 200, draws=True),
        posterior.cure_probability(subject, draws=True),
    )
    np.testing.assert_allclose(far[..., 0], cure)
    assert posterior.hazard(subject, 200)["upper"].item() == 0
