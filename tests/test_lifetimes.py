"""Life tables, lifetimes and outside evidence, against survexp, cuRe and closed forms."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, trial
from scipy import optimize

import bayescure as bc
from bayescure.errors import collecting

YEARS = bc.Outcome("years", "died")
WOMAN = {"female": 1, "age10": 0, "sex": "Female", "age": 70, "dx": "1990-07-01"}


@pytest.fixture(scope="module")
def danish(real):
    return bc.LifeTable(real("lifetable_dk"), age="age", date="dx", time_unit="years")


@pytest.fixture(scope="module")
def colon(real):
    return real("colon_relative").eval("female = 1 * (sex == 'female')\nage10 = (age - 70) / 10")


def colon_fit(data, table, time="time"):
    parts = dict.fromkeys(["incidence", "latency"], "female + age10")
    with collecting():  # Its times are heaped at half months.
        return bc.MixtureCure(
            data,
            bc.Outcome(time, "status"),
            **parts,
            baseline=bc.Weibull(),
            background_hazard=table,
        ).mle()


def test_expected_survival_matches_survexp(danish, colon, extensions):
    entry = extensions["colon_expected"]
    found = danish.expected_survival(entry["rows"], entry["time"])
    np.testing.assert_allclose(
        found["survival"], np.ravel([r["expected_survival"] for r in entry["rows"]]), rtol=1e-7
    )
    np.testing.assert_allclose(
        found["rate"], np.ravel([r["rate"] for r in entry["rows"]]), rtol=1e-7
    )
    np.testing.assert_allclose(
        colon_fit(colon, danish)._problem.cohort.background, colon["rate_exit"], rtol=1e-7
    )


@pytest.mark.parametrize(("unit", "size"), [("years", 1), ("days", 365.241)])
def test_the_woman_of_70_matches_cure(real, colon, extensions, unit, size, tmp_path):
    table = bc.LifeTable(real("lifetable_dk"), date="dx", time_unit=unit)
    colon_fit(colon, table, "time" if size == 1 else "days").save(tmp_path / "fit.nc")
    fit, entry = bc.load(tmp_path / "fit.nc"), extensions["colon_woman_70"]
    assert fit.cure_probability(WOMAN)["estimate"][0] == pytest.approx(entry["cure"], abs=1e-6)
    cured = fit.time_to_cure(WOMAN).iloc[0]
    assert cured["estimate"] / size == pytest.approx(entry["time_to_cure"], abs=3e-4)
    assert cured["se"] / size == pytest.approx(entry["time_to_cure_se"], rel=0.01)
    for row in entry["lifetime"]:
        until = None if row["upper_limit"] == 100 else size * row["upper_limit"]
        mean, lost = (
            f(WOMAN, until, given=size * row["from"]).iloc[0]
            for f in (fit.mean_survival, fit.life_years_lost)
        )
        assert mean["estimate"] / size == pytest.approx(row["mean_lifetime"], abs=2e-4)
        assert lost["estimate"] == pytest.approx(row["loss_of_lifetime"], abs=2e-4)
    assert fit.life_years_lost(WOMAN)["se"][0] == pytest.approx(0.19996, rel=1e-3)
    both = fit.survival(WOMAN, size * np.array(entry["time"]), measure="all-cause")
    np.testing.assert_allclose(
        both["estimate"],
        np.multiply(entry["relative_survival"], entry["expected_survival"]),
        atol=1e-6,
    )


def test_constant_rates_have_closed_forms():
    data, table = (
        trial(500, shape=1).assign(age=50),
        bc.LifeTable({"age": [0], "rate": [0.01]}, smr=2),
    )
    with collecting():
        fit = bc.MixtureCure(
            data, TIMES, incidence="x", baseline=bc.Exponential(), background_hazard=table
        ).mle()
    one, rate = {"x": 1, "age": 60}, fit.baseline_summary()["estimate"]["rate"]
    cure = fit.cure_probability(one)["estimate"][0]
    for discount, until in [(0, None), (0.035, None), (0.035, 7)]:
        falls = 0.02 + np.log1p(discount) + np.array([0, rate])
        areas = -np.expm1(-falls * (until or np.inf)) / falls
        mean = areas @ [cure, 1 - cure]
        assert fit.mean_survival(one, until, discount)["estimate"][0] == pytest.approx(
            mean, rel=1e-6
        )
        assert fit.life_years_lost(one, until, discount)["estimate"][0] == pytest.approx(
            areas[0] - mean, rel=1e-6
        )
        both = fit.contrast("x", estimand="mean_survival", time=until, discount=discount)
        assert both["estimate"].iloc[1] == pytest.approx(mean, rel=1e-6)
    expected = np.log(19 * (1 - cure) / cure) / rate
    assert fit.time_to_cure(one)["estimate"][0] == pytest.approx(expected, rel=1e-4)
    assert fit.time_to_cure(one, level=0.01)["estimate"][0] == 0
    assert fit.rmst(one, 7, measure="all-cause")["estimate"][0] == pytest.approx(
        fit.mean_survival(one, 7)["estimate"][0]
    )


def test_without_a_life_table_a_mean_needs_a_limit(estimate):
    woman = {"exposed": 1, "age": 30}
    with pytest.raises(bc.ModelError, match=r"limit is needed.*until="):
        estimate.mean_survival(woman)
    assert estimate.mean_survival(woman, 15)["estimate"][0] + 4 == pytest.approx(
        estimate.rmst(woman, 15)["estimate"][0]
    )
    with pytest.raises(bc.ModelError, match="time_unit"):
        estimate.mean_survival(woman, 15, 0.03)


RATES = np.array([0.01, 0.002, 0.05])
PUBLISHED = {
    "bands": {"Age": ["<1", "1-59", "60+"], "mx": RATES, "ex": 1, "lx": [3, 2, 1]},
    "probabilities": {"age": [0, 1, 60, 100], "qx": [*-np.expm1(-RATES * [1, 59, 40]), 1]},
    "wide": {"Year": 2001, "Age": ["0", "1", "60", "110+"], "Female": [*RATES, "."], "Male": 0.5},
}


@pytest.mark.parametrize("form", PUBLISHED)
def test_tables_are_read_as_they_are_published(form):
    found = bc.LifeTable(PUBLISHED[form]).expected_survival({"age": 0.5, "SEX": "FEMALE"}, 115)
    assert found["survival"][0] == pytest.approx(np.exp(-RATES @ [0.5, 59, 55.5]))


@pytest.fixture(scope="module")
def registry():
    return bc.datasets.registry_cohort(2000)


@pytest.fixture(scope="module")
def simulated():
    return bc.LifeTable(bc.datasets.life_table(), date="diagnosed")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sex": "M"}, "'sex' has values that the life table lacks.*'M'.*rows 0, 1"),
        ({"diagnosed": "01/02/2010"}, "the day or with the month.*date_format"),
        ({"diagnosed": "1980-01-01"}, "before the life table's first year"),
        ({"age": -3}, "not centred"),
        ({"years": 400}, "time_unit"),
        ({"age": np.nan}, "'age' is empty"),
    ],
)
def test_what_cannot_be_matched_is_named(registry, simulated, change, words):
    with pytest.raises(bc.DataError, match=words):
        bc.MixtureCure(registry.assign(**change), YEARS, background_hazard=simulated)


def test_a_faulty_table_is_named():
    table = bc.datasets.life_table()
    for words, faulty in {
        "lacks 1 rates, the first for age 0, year 2003, sex 'female'": table.drop(3),
        "repeats": table.drop(columns="sex"),
        "per 1,000": table.eval("rate = 1000 * rate"),
        "'deaths' differs from age to age": table.assign(deaths=table.index),
    }.items():
        with pytest.raises(bc.DataError, match=words):
            bc.LifeTable(faulty, date="diagnosed")


@pytest.mark.parametrize("design", ["windows", "entry"])
def test_windows_and_late_entry_recover_the_truth(simulated, design):
    data, outcome = (
        bc.datasets.registry_cohort(8000, seed=1),
        bc.Outcome("years", "died", entry="entry"),
    )
    everyone = bc.kaplan_meier(data, YEARS).query("time <= 5")["estimate"].iloc[-1]
    if design == "windows":
        data = data.assign(
            lower=data["years"] // 1, upper=(data["years"] // 1 + 1).where(data["died"] == 1)
        )
        data["upper"] = data["upper"].where(data["upper"] <= 2024 - data["diagnosed"].dt.year)
        data["lower"] = np.minimum(data["lower"], 2024 - data["diagnosed"].dt.year)
        outcome = bc.Outcome(lower="lower", upper="upper")
    else:
        data = data.assign(entry=np.random.default_rng(0).uniform(-1, 4, 8000).clip(0)).query(
            "years > entry"
        )
    with collecting():
        fit = bc.MixtureCure(
            data,
            outcome,
            incidence="age + advanced",
            latency="advanced",
            baseline=bc.Weibull(),
            background_hazard=simulated,
        ).mle()
    summary = fit.summary()
    assert (
        abs(summary["estimate"] - [*bc.datasets.registry_cohort(1).attrs["truth"].values()])
        < 3 * summary["se"]
    ).all()
    assert fit.standardised(5, measure="all-cause")["estimate"][0] == pytest.approx(
        everyone, abs=0.02
    )
    assert bc.checks.predictive(fit, replicates=30, subjects=2000).passed


def test_cycles_are_the_posteriors_draws(posterior):
    women = {"exposed": [0, 1], "age": 30}
    found = posterior.cycle_table(women, cycle=4, until=20, draws=4000)
    draws = posterior.survival(women, [8, 12, 16, 20], draws=True).values.reshape(4000, 2, 4)
    np.testing.assert_allclose(found["survival"], draws.ravel())
    np.testing.assert_allclose(
        (1 - found["transition"]).groupby([found["draw"], found["subject"]]).prod(),
        draws[..., -1].ravel(),
    )
    assert list(found.columns[:5]) == ["draw", "subject", "exposed", "age", "cycle"]


def counts(survivors, start=4):
    return pd.DataFrame({"start": [start], "stop": 30, "at_risk": 400, "survivors": survivors})


def test_external_counts_are_binomial_terms():
    data = trial(200, shape=1)
    with collecting():
        fit = bc.MixtureCure(data, TIMES, baseline=bc.Exponential(), external=counts(390)).mle()

    def loss(x):
        p, rate = x
        survival = lambda t: 1 - p + p * np.exp(-rate * t)  # noqa: E731
        rows = np.where(
            data["event"], p * rate * np.exp(-rate * data["time"]), survival(data["time"])
        )
        kept = survival(30) / survival(4)
        return -np.log(rows).sum() - 390 * np.log(kept) - 10 * np.log(1 - kept)

    best = optimize.minimize(loss, [0.5, 1], method="Nelder-Mead", tol=1e-10)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert bc.checks.external(fit).passed


def test_a_spline_reaches_external_evidence_past_the_follow_up(tmp_path):
    model = bc.PromotionTimeCure(trial(300), TIMES, external=counts(300, start=15))
    fit = model.mle()
    assert fit.survival({"x": 0}, 30, given=15)["estimate"][0] == pytest.approx(0.75, abs=0.02)
    assert "30" in fit.cure_probability({"x": 0}).attrs["caption"]
    fit.save(tmp_path / "fit.nc")
    page = bc.report(bc.load(tmp_path / "fit.nc"), tmp_path / "r.html", progress=False).read_text()
    assert "with and without the external data" in page


def test_evidence_that_conflicts_with_the_cohort_warns():
    conflicting = pd.DataFrame({"start": [0], "stop": 2, "at_risk": 500, "survivors": 450})
    with collecting() as notes:
        fit = bc.MixtureCure(trial(300), TIMES, external=conflicting).mle()
    assert any("conflict with the cohort" in str(note) for note in notes)
    assert not bc.checks.external(fit).passed
    with pytest.raises(bc.DataError, match="In external: Column 'survivors' is more than at_risk"):
        bc.MixtureCure(trial(300), TIMES, external=counts(401))


def test_a_mean_past_a_short_table_warns_unless_its_last_band_is_open():
    patients, rates = bc.datasets.registry_cohort(400).query("age < 60"), bc.datasets.life_table()
    short = rates[pd.to_numeric(rates["age"], errors="coerce") <= 80]

    def fit(table):
        options = {
            "baseline": bc.Weibull(),
            "background_hazard": bc.LifeTable(table, date="diagnosed"),
        }
        return bc.MixtureCure(patients, bc.Outcome("years", "died"), **options).mle()

    stopped, first = fit(short), patients.head(1)
    with pytest.warns(bc.DataWarning, match="stops at age 80"):
        mean = stopped.mean_survival(first)["estimate"].item()
    assert stopped.mean_survival(first, until=10)["estimate"].item() < 10
    opened = fit(short.replace({"age": {"80": "80+"}}))
    assert opened.mean_survival(first)["estimate"].item() == pytest.approx(mean)


def test_a_table_with_a_gap_is_refused_and_daily_rates_warn():
    ages = np.arange(100)
    rates = pd.DataFrame({"age": ages, "rate": 2e-5 * np.exp(0.1 * ages)})
    with pytest.raises(bc.DataError, match="no rows between ages 71 and 86"):
        bc.LifeTable(rates.query("age < 72 or age > 85"))
    with pytest.warns(bc.DataWarning, match="not per day"):
        bc.LifeTable(rates.assign(rate=rates["rate"] / 365.25))
