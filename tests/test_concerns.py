"""What the data cannot determine, or may not mean, gives a warning with a remedy that works."""

import re

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, trial

import bayescure as bc

ENTERED = bc.Outcome("time", "event", entry="entry")
READERS = [bc.MixtureCure, bc.PromotionTimeCure, bc.kaplan_meier, bc.turnbull]


@pytest.mark.parametrize("reader", READERS)
def test_an_empty_risk_set_is_named_with_a_safe_origin(reader):
    rng, n = np.random.default_rng(0), 900
    time = np.where(rng.random(n) < 0.6, 2 * rng.weibull(1.5, n), np.inf)
    entry = np.where(np.arange(n) < 300, 0, 2.5)
    end = np.where(entry == 0, 1, rng.uniform(6, 12, n))
    data = pd.DataFrame({"entry": entry, "time": np.minimum(time, end), "event": time <= end})
    with pytest.warns(bc.IdentifiabilityWarning, match=r"From time 1 to 2.5 nobody.*origin=2.5\)"):
        reader(data[time > entry], ENTERED)
    reader(data[time > entry], bc.Outcome("time", "event", entry="entry", origin=2.5))


@pytest.mark.parametrize("reader", READERS)
def test_so_is_an_event_of_the_only_subject_at_risk(reader):
    data = {"entry": [0] + [2] * 40, "time": [1, *range(3, 43)], "event": [1] * 11 + [0] * 30}
    with pytest.warns(
        bc.DataWarning, match="at most 1 subject is at risk, of whom 1 had the event"
    ):
        reader(data, ENTERED)


def test_a_thin_group_is_named_and_the_ordinary_start_of_entry_is_not():
    data = trial(2000).assign(entry=np.random.default_rng(1).uniform(-1, 1, 2000).clip(0))
    data = data.query("time > entry")
    bc.kaplan_meier(data, ENTERED, by="x")
    with pytest.warns(bc.DataWarning, match="With x = 1: The risk set"):
        bc.kaplan_meier(data.query("x == 0 or entry > 0.5"), ENTERED, by="x")


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("threshold", "message"), [(365, "Nobody is"), (11.9, r"Only \d subjects? \w+")]
)
def test_a_threshold_that_hardly_anyone_reaches(reader, threshold, message):
    with pytest.warns(bc.IdentifiabilityWarning, match=f"{message} followed to the threshold"):
        reader(trial(400), bc.Outcome("time", "event", threshold=threshold))


@pytest.mark.parametrize("reader", READERS)
def test_a_plateau_of_a_handful(reader):
    data = trial(300)
    late = ~data["event"] & (data["time"] > data["time"][data["event"]].max())
    with pytest.warns(bc.IdentifiabilityWarning, match="only 3 subjects are known"):
        reader(pd.concat([data[~late], data[late][:3]]), TIMES)


def test_an_event_on_the_common_last_day_and_both_remedies():
    time = np.ceil(np.random.default_rng(0).exponential(60, 1500))
    data = pd.DataFrame({"time": np.minimum(time, 52), "event": time <= 52})
    with pytest.warns(bc.IdentifiabilityWarning, match="resolution=1.*threshold=52") as caught:
        bc.MixtureCure(data, TIMES)
    assert "longer" not in str(caught[0].message)
    for options, last in (({"resolution": 1}, 52), ({"threshold": 52}, 51)):
        fit = bc.MixtureCure(data, bc.Outcome("time", "event", **options)).mle()
        assert fit.standardised()["estimate"].iloc[0] == pytest.approx(
            (time > last).mean(), abs=1e-3
        )


def test_many_windows_across_the_threshold():
    data = trial(600).assign(
        lower=lambda d: d["time"] // 1, upper=lambda d: (d["lower"] + 1).where(d["event"])
    )
    with pytest.warns(bc.DataWarning, match="intervals that contain the threshold"):
        bc.PromotionTimeCure(data, bc.Outcome(lower="lower", upper="upper", threshold=1.5))


@pytest.mark.parametrize("factor", [365.25, 12])
def test_background_rates_in_the_wrong_unit(factor):
    rng, n = np.random.default_rng(3), 1500
    rate, own = rng.uniform(0.01, 0.04, n), rng.exponential(1.5, n)
    death = np.minimum(np.where(rng.random(n) < 0.4, own, np.inf), rng.exponential(1 / rate))
    end = rng.uniform(5, 12, n)
    data = pd.DataFrame(
        {"time": factor * np.minimum(death, end), "event": death < end, "rate": rate}
    )
    with pytest.warns(bc.DataWarning, match="background hazard implies"):
        bc.MixtureCure(data, TIMES, background_hazard="rate")
    bc.MixtureCure(data.assign(rate=rate / factor), TIMES, background_hazard="rate")


def test_censored_reads_cdiscs_flag():
    data = trial(200).assign(CNSR=lambda d: np.where(d["event"], 0, 1 + d.index % 2))
    fit = bc.MixtureCure(data, bc.Outcome("time", censored="CNSR"), incidence="x").npmle()
    assert fit.summary().equals(bc.MixtureCure(data, TIMES, incidence="x").npmle().summary())
    assert f"{(data['CNSR'] == 2).sum()} with CNSR = 2" in repr(fit)
    with pytest.raises(bc.ModelError, match="takes the place of event"):
        bc.Outcome("time", "event", censored="CNSR")
    with pytest.warns(bc.DataWarning, match="flags the event"):
        bc.kaplan_meier(trial(20), bc.Outcome("time", censored="event"))


@pytest.mark.parametrize("name", ["CNSR", "censored", "OS_CENS", "pfsCensor"])
def test_a_censoring_flag_given_as_the_event_warns_until_confirmed(name):
    data = trial(200).rename(columns={"event": name})
    with pytest.warns(bc.DataWarning, match=f"censored='{name}'"):
        bc.MixtureCure(data, bc.Outcome("time", name))
    bc.MixtureCure(data, bc.Outcome("time", name, event_value=1))
    bc.MixtureCure(data.rename(columns={name: "uncensored"}), bc.Outcome("time", "uncensored"))


@pytest.mark.parametrize(
    ("dead", "alive", "unknown"), [("Dead", "Alive", "Not known"), (2, 1, 9), (1, 0, -99)]
)
def test_every_code_is_counted_and_an_unknown_one_warns(dead, alive, unknown, tmp_path):
    data = trial(200).assign(status=lambda d: np.where(d["event"], dead, alive).astype(object))
    data.loc[:19, "status"] = unknown
    with pytest.warns(bc.DataWarning, match=f"{unknown!r} in 20 rows"):
        model = bc.MixtureCure(data, bc.Outcome("time", "status", event_value=dead))
    model.npmle().save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    page = bc.report(fit, tmp_path / "r.html").read_text("utf-8").replace("&#39;", "'")
    for text in (repr(model), repr(fit), page):
        assert f"20 with status = {unknown!r}" in " ".join(text.split())


def test_an_event_code_that_never_occurs_is_named():
    data = trial(200).assign(status=lambda d: np.where(d["event"], "Relapse", "Well"))
    with pytest.warns(bc.DataWarning, match="never holds event_value 'Daeth'"):
        bc.MixtureCure(data, bc.Outcome("time", "status", event_value=["Relapse", "Daeth"]))


@pytest.mark.parametrize("codes", [[9999], [99, 99], [998, 999], [5000, 5000]])
def test_a_sentinel_time_warns(codes):
    data = trial(200)
    data.loc[data.index[~data["event"]][: len(codes)], "time"] = codes
    with pytest.warns(bc.DataWarning, match=f"Column 'time' is {codes[0]}( or more)? in rows? "):
        bc.MixtureCure(data, TIMES)


def test_stacked_subjects_warn_unless_another_id_tells_them_apart():
    data = trial(200).assign(USUBJID=lambda d: [f"01-{i}" for i in d.index], SITEID=1)
    both = pd.concat([data.assign(PARAMCD="OS"), data.assign(PARAMCD="PFS")])
    with pytest.warns(bc.DataWarning, match="'USUBJID' has 200 subjects in 400 rows.*'PARAMCD'"):
        bc.MixtureCure(both, TIMES)
    with pytest.warns(bc.DataWarning, match="several endpoints"):
        bc.MixtureCure(both.drop(columns="USUBJID"), TIMES)
    bc.MixtureCure(data.assign(SUBJID=data.index % 50), TIMES)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.fit(draws=10**9),
        lambda model: model.fit(tune=10**9),
        lambda model: model.fit(chains=10**5),
        lambda model: model.prior_predictive(draws=10**9),
        lambda model: model.npmle(variance="bootstrap", replicates=10**9),
        lambda model: bc.checks.predictive(model.npmle(), replicates=10**9),
        lambda model: bc.simulation.study(bc.simulation.liu(), replicates=10**9),
        lambda model: bc.datasets.pregnancy_cohort(10**10),
    ],
)
def test_every_size_has_a_limit(model, ask):
    with pytest.raises(bc.ModelError) as refusal:
        ask(model)
    assert re.search(r"is [\d,]+, over the limit of [\d,]+", str(refusal.value))
