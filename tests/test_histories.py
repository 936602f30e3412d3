"""Several rows a subject, and pooling over imputations."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, build, trial
from scipy import stats

import bayescure as bc
from bayescure.errors import collecting

SPELLS = bc.Outcome("week", "loss", entry="entry_week", threshold=20, id="id")
PARTS = {"incidence": "exposed + age", "latency": "exposed"}


@pytest.fixture(scope="module")
def rows():
    women = bc.datasets.pregnancy_cohort(1500, late_exposure=True)
    return bc.split_at(women, SPELLS, exposed="exposure_week")


@pytest.fixture(scope="module")
def fitted(rows):
    return bc.MixtureCure(rows, SPELLS, **PARTS).fit(seed=1, progress=False)


@pytest.mark.parametrize(
    ("key", "name", "event"),
    [("heart_cox_full", "heart", "event"), ("rossi_cox", "rossi_counting", "arrest")],
)
def test_promotion_time_is_coxs_model(real, extensions, key, name, event):
    entry = extensions[key]
    with collecting():  # Neither has a plateau to speak of.
        outcome = bc.Outcome("stop", event, entry="start", id="id")
        fit = bc.PromotionTimeCure(real(name), outcome, risk=" + ".join(entry["coef"])).npmle()
    summary = fit.summary().loc["risk"].iloc[1:]
    np.testing.assert_allclose(summary["estimate"], [*entry["coef"].values()], atol=1e-7)
    np.testing.assert_allclose(summary["se"], [*entry["se"].values()], rtol=1e-5)
    zero = fit.cumulative_hazard(dict.fromkeys(entry["coef"], 0), entry["time"])
    np.testing.assert_allclose(zero["estimate"], entry["baseline_cumulative_hazard"], rtol=1e-6)
    assert f"{real(name)['id'].nunique()} analysed subjects" in repr(fit)


def cut_anywhere(data, outcome, seed):
    rng = np.random.default_rng(seed)
    for _ in range(2):
        when = rng.uniform(data["entry_week"], data["week"] + 2).round(rng.integers(3))
        data = bc.split_at(data.assign(when=when), outcome, piece="when")
    return data


@pytest.mark.parametrize("seed", range(4))
def test_splitting_rows_anywhere_changes_no_estimate_or_error(rows, seed):
    rounding = [{}, {}, {"resolution": 1}, {"resolution": 1, "rounding": "down"}][seed]
    outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20, id="id", **rounding)
    if rounding:
        women = bc.datasets.pregnancy_cohort(900)
        rows = women.assign(week=np.ceil(women["week"]), entry_week=women["entry_week"] // 1)
    family, pieces = ("mixture", "promotion")[seed % 2], cut_anywhere(rows, outcome, seed)
    assert len(pieces) > 2 * len(rows)
    with collecting():
        whole, split = (
            build(family, d, outcome, "exposed + age")
            for d in (rows, pieces.sample(frac=1, random_state=0))
        )
        for fit in (lambda model: model.npmle(), lambda model: model.mle("sandwich")):
            for ask in (lambda found: found.summary(), lambda found: found.contrast("exposed")):
                a, b = (ask(fit(model))[["estimate", "se"]] for model in (whole, split))
                np.testing.assert_allclose(a, b, rtol=1e-5)


def test_nor_a_posterior_or_its_leave_one_out(rows, fitted):
    again = bc.MixtureCure(cut_anywhere(rows, SPELLS, 0), SPELLS, **PARTS).fit(
        seed=1, progress=False
    )
    assert fitted.idata["log_likelihood"]["outcome"].shape[-1] == 1500
    assert abs(bc.compare(fitted, again)["difference"]).max() < 1e-6


def test_the_sandwich_and_the_bootstrap_go_by_subject():
    """Ten spells that differ only in a covariate without effect are still one subject."""
    data = trial(150).assign(id=range(150), w=np.random.default_rng(0).uniform(0.5, 3, 150))
    spells = data.loc[data.index.repeat(10)].assign(k=np.tile(range(10), 150))
    spells = spells.eval(
        "start = time * k / 10\ntime = time * (k + 1) / 10\nevent = event & (k == 9)"
    )
    spells["w"] *= 1 + 1e-9 * spells["k"]
    outcome, weights = bc.Outcome("time", "event", entry="start", id="id"), {"weights": "w"}
    one, many = (
        build("promotion", data, TIMES, **weights),
        build("promotion", spells, outcome, **weights),
    )
    assert len(many._problem.cohort) == 1500
    for options in ({}, {"variance": "bootstrap", "replicates": 10, "seed": 1, "progress": False}):
        np.testing.assert_allclose(
            *(m.npmle(**options).summary()["se"] for m in (one, many)), rtol=1e-5
        )


def test_immortal_time_appears_without_the_split_and_goes_with_it():
    women = bc.datasets.pregnancy_cohort(20_000, late_exposure=True)
    naive, right = (
        bc.MixtureCure(data, SPELLS, **PARTS).npmle().summary().loc["incidence", "exposed"]
        for data in (women, bc.split_at(women, SPELLS, exposed="exposure_week"))
    )
    assert abs(right["estimate"] - 0.8) < 3 * right["se"]
    assert naive["estimate"] < 0.8 - 8 * naive["se"]


def test_a_path_multiplies_its_pieces(fitted, tmp_path):
    path, woman = {"entry_week": [4, 10], "exposed": [0, 1], "age": 30}, {"age": 30}
    before = fitted.survival(woman | {"exposed": 0}, [8, 10, 10], draws=True).values
    after = fitted.survival(woman | {"exposed": 1}, [8, 10, 20], given=10, draws=True).values
    fitted.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        again.survival(path=path, times=[8, 10, 20], draws=True), before * after
    )
    np.testing.assert_allclose(
        again.cure_probability(path=path, draws=True), (before * after)[..., 2]
    )
    rates = [again.hazard(woman | {"exposed": k}, t)["estimate"][0] for k, t in enumerate([8, 12])]
    np.testing.assert_allclose(again.hazard(path=path, times=[8, 12])["estimate"], rates)
    assert again.contrast("exposed").equals(fitted.contrast("exposed"))
    assert bc.checks.predictive(again, by="exposed", replicates=40).passed


def test_faulty_histories_are_refused_by_subject_and_gaps_are_counted(rows):
    second = rows.index[rows["id"].duplicated()][0]
    subject = rows["id"][second]
    for words, (row, column, change) in {
        "overlap": (second, "entry_week", -0.05),
        "go on after the event": (second - 1, "loss", 1),
    }.items():
        faulty = rows.copy()
        faulty.loc[row, column] += change
        with pytest.raises(bc.DataError, match=f"rows of {subject} {words}"):
            bc.MixtureCure(faulty, SPELLS, **PARTS)
    gapped = rows.copy()
    gapped.loc[second, "entry_week"] += 0.001
    assert "1 gaps in a subject's follow-up" in repr(bc.MixtureCure(gapped, SPELLS, **PARTS))


@pytest.mark.parametrize(
    ("status", "options", "censored"),
    [
        ([3, 1, 2], {"event": "why", "event_value": 3}, 0),
        (["dead", "alive", "dead"], {"event": "why", "event_value": "dead"}, "alive"),
        ([True, False, True], {"event": "why"}, False),
        ([0, 1, 2], {"censored": "why"}, 1),
    ],
)
def test_a_split_ends_in_censoring_not_in_another_cause(status, options, censored):
    data = pd.DataFrame({"t": 9, "why": status, "from": [4, 9, 0]})
    found = bc.split_at(data, bc.Outcome("t", entry="start", id="who", **options), on="from")
    assert found["why"].tolist() == [censored, *status] and found["on"].tolist() == [0, 1, 0, 1]
    assert list(data) == ["t", "why", "from"]


@pytest.fixture(scope="module")
def completed(cohort):
    rng = np.random.default_rng(0)
    lost = rng.random(len(cohort)) < 0.3
    return [
        cohort.assign(age=cohort["age"].mask(lost, rng.permutation(cohort["age"])))
        for _ in range(3)
    ]


def test_estimates_follow_rubins_rules(model, completed, tmp_path):
    fits = [model.with_data(data).npmle() for data in completed]
    bc.pool(fits).save(tmp_path / "fit.nc")
    pooled = bc.load(tmp_path / "fit.nc")
    for ask in (lambda fit: fit.summary(), lambda fit: fit.contrast("exposed").loc[["difference"]]):
        centres, errors = (np.array([ask(fit)[k] for fit in fits]) for k in ("estimate", "se"))
        between = 4 / 3 * centres.var(axis=0, ddof=1)
        total, found = (errors**2).mean(axis=0) + between, ask(pooled)
        reach = stats.t.ppf(0.975, 2 * (total / between) ** 2) * np.sqrt(total)
        np.testing.assert_allclose(found["upper"], centres.mean(axis=0) + reach, rtol=1e-6)
        np.testing.assert_allclose(found["missing_information"], between / total, rtol=1e-6)
    woman = {"exposed": 1, "age": 40}
    each = [fit.quantile(woman, 0.1)["estimate"][0] for fit in fits]
    assert min(each) <= pooled.quantile(woman, 0.1)["estimate"][0] <= max(each)
    assert "Rubin" in bc.report(pooled, tmp_path / "r.html", progress=False).read_text()


def test_posteriors_are_stacked_with_equal_weight(model, completed):
    fits = [
        model.with_data(d).fit(seed=k, draws=1000 * (1 + (k == 1)), progress=False)
        for k, d in enumerate(completed)
    ]
    pooled, woman = bc.pool(fits), {"exposed": 1, "age": 40}
    draws = pooled.cure_probability(woman, draws=True)
    assert draws.shape == (12, 1000, 1)
    np.testing.assert_allclose(draws[8:], fits[2].cure_probability(woman, draws=True))
    assert (
        pooled.summary()["r_hat"].max()
        < 1.01
        < float(bc._compat.arviz().rhat(pooled.coefficient_draws().values[..., 2]))
    )
    assert pooled.summary()["missing_information"].idxmax()[1] in ("age", "Intercept")


def test_competing_risks_pool_too():
    data, outcome = (
        bc.datasets.pregnancy_cohort(800, terminations=True),
        bc.Outcome("week", "cause", event_value="loss", entry="entry_week", threshold=20),
    )
    loss = bc.PromotionTimeCure(data, outcome, risk="exposed")
    fit = bc.CompetingRisks({"loss": loss, "other": loss.with_event("termination")}).npmle()
    names = ["estimate", "se", "lower", "upper"]
    for ask in (
        lambda f: f.contrast("exposed", cause="other"),
        lambda f: f.cumulative_incidence({"exposed": 1}, 12),
    ):
        np.testing.assert_allclose(ask(bc.pool([fit, fit]))[names], ask(fit)[names], rtol=1e-6)


def test_fits_of_different_models_are_not_pooled(model, estimate, cohort):
    outcome = model._problem.specification.outcome
    for words, other in {
        "differs in its formulas": bc.MixtureCure(cohort, outcome, incidence="exposed").npmle(),
        "method is 'mle'": model.mle(),
        "other rows": model.with_data(cohort[:900]).npmle(),
    }.items():
        with pytest.raises(bc.ModelError, match=words):
            bc.pool([estimate, other])


def test_an_average_warns_of_what_it_holds_fixed_and_of_an_unseen_past():
    rng, size = np.random.default_rng(1), 20_000
    start = np.where(rng.random(size) < 0.6, rng.uniform(0, 10, size), np.inf)
    z = rng.integers(2, size=size)
    wait = rng.exponential(size=size) / (0.01 + 0.03 * z)
    time = np.minimum(np.where(wait < start, wait, wait / 5 + start * 0.8), 20)
    entry = rng.uniform(0, 15, size) * (rng.random(size) > 0.1)
    data = pd.DataFrame(
        {"t": time, "e": time < 20, "s": np.where(start < 99, start, np.nan), "z": z}
    )
    outcome = bc.Outcome("t", "e", entry="q", id="id", threshold=20)

    def fit(rows):
        return bc.PromotionTimeCure(
            bc.split_at(rows, outcome, x="s"), outcome, risk="x + z"
        ).npmle()

    whole = fit(data.assign(q=0))
    never = whole.contrast("x").iloc[0]
    assert abs(never["estimate"] - (1 - np.exp([-0.2, -0.8]).mean())) < 3 * never["se"]
    for average in (whole.standardised, lambda: whole.contrast("z")):
        with pytest.warns(bc.DataWarning, match="holds 'x' at each subject's first value"):
            average()
    with pytest.warns(bc.DataWarning, match="had not changed before entry"):
        fit(data.assign(q=entry)[time > entry]).contrast("x")


def test_a_split_invents_no_event_of_another_cause_and_refuses_a_negative_start():
    data = {"t": [4, 5], "why": ["relapse", "death"], "s": [2, 3]}
    outcome = bc.Outcome("t", "why", event_value="relapse", entry="q", id="id")
    rows = bc.split_at(data, outcome, x="s")
    assert rows["why"].tolist() == ["censored", "relapse", "censored", "death"]
    with pytest.raises(bc.DataError, match="negative"):
        bc.split_at(data | {"s": [-99, 3]}, outcome, x="s")
