"""Warnings about what was asked of a fit."""

import numpy as np
import pandas as pd
import pytest

import bayescure as bc
from bayescure.models import model_of, problem_of
from remedies import examples as ex
from remedies.examples import COX, HISTORIES, TRIAL, WEIBULL, cohort, entering
from remedies.following import Case, Way, assert_usable, each_way, follow, number


def standardise(fit):
    return fit.standardised()


def unlikely_entrants(_):
    """One late entrant is at so high a risk that few like it are event-free at entry."""
    rng, n = ex.generator(4), 1500
    z = rng.normal(size=n)
    share = rng.exponential(size=n) / np.exp(z)
    time = np.where(share < 1, -np.log1p(-share.clip(0, 1 - 1e-9)), np.inf)
    data = pd.DataFrame({"z": z, "time": np.minimum(time, 9), "event": 1 * (time < 9)})
    data = entering(data, rng.uniform(-1, 1.5, n).clip(1e-3))
    data.loc[len(data)] = {"z": 2.5, "time": 0.7, "event": 1, "entry": 0.6}
    return data


def old_and_young(_):
    rng, data = ex.generator(5), cohort(1000).eval("time = 3 * time")
    old = data["z"] > -0.5
    data = data.assign(age=np.where(old, 80, 40), rate=np.where(old, 0.3, 0.01))
    death = rng.exponential(1 / data["rate"])
    data["event"] |= death < data["time"]
    return entering(data.assign(time=data["time"].clip(0, death)), 1.0 * (data.index % 5 < 2))


def exposure_before_entry(_):
    rng, n = ex.generator(6), 4000
    start, entry = rng.uniform(0, 8, n), rng.uniform(-1, 8, n).clip(0)
    z = np.arange(n) % 2
    wait = rng.exponential(size=n) / (0.005 + 0.04 * z)
    time = np.where(wait < start, wait, start + (wait - start) / 6)
    data = pd.DataFrame({"time": time.clip(0, 10), "event": 1 * (time < 10), "start": start})
    data = entering(data.assign(id=data.index, z=z), entry)
    outcome = bc.Outcome("time", "event", entry="entry", id="id")
    return bc.split_at(data, outcome, treated="start")


def along_a_path(fit):
    path = {"entry": [0, 0.5], "x": [0, 0], "z": [0, 0], "treated": [0, 1]}
    return fit.survival(path=pd.DataFrame(path), times=2)


def pooled(fit):
    model = model_of(problem_of(fit))
    other = cohort().assign(z=lambda d: d["z"].mask(d.index < 20, 0.0))
    return bc.pool([fit, model.with_data(other).mle()]).summary()


def to_time_ratios(fit):
    return model_of(problem_of(fit)).with_baseline(bc.Gamma())


def with_the_prior_again(fit):
    return to_time_ratios(fit).with_priors(SLOPE_PRIOR).mle().summary()


def entering_after_2(_):
    rng, n = ex.generator(7), 10_000
    z = rng.normal(size=n)
    time = 3 * (rng.exponential(size=n) / np.exp(0.4 + 0.6 * z)) ** (1 / 1.3)
    time[rng.logistic(size=n) > 0.9 + 0.5 * z] = np.inf
    data = pd.DataFrame({"z": z, "time": time.clip(max=30), "event": 1 * (time < 30)})
    return entering(data, rng.uniform(2, 4, n))


def given_the_first_entry(fit, message):
    return fit.cure_probability({"z": 0}, given=number("given", message))


def beside_a_certain_cause(family):
    """Whoever has no event in the cohort has one of a second cause at last."""

    def incidence(fit):
        data = cohort().eval("cause = 2 - event")
        first, second = (bc.Outcome("time", "cause", event_value=code) for code in (1, 2))
        formula = {"latency" if family is bc.MixtureCure else "risk": "x"}
        models = {"a": bc.MixtureCure(data, first), "b": family(data, second, **formula)}
        return bc.CompetingRisks(models).npmle().cumulative_incidence({"x": 1}, 8)

    return incidence


def by_risk(_):
    """Those at high risk enter later; and after time 1, they leave sooner."""
    rng, n = ex.generator(8), 3000
    z = rng.normal(size=n)
    time = rng.exponential(size=n) / np.exp(z - 1)
    time[rng.logistic(size=n) > z] = np.inf
    end = np.minimum(1 + rng.exponential(8, n) / np.exp(z), 30)
    data = pd.DataFrame({"z": z, "time": np.minimum(time, end), "event": 1 * (time < end)})
    return data.assign(late=(z + rng.normal(size=n)).clip(0, 2) / 2)


def from_the_landmark(fit, message):
    return bc.accuracy(fit, 1, given=number("given", message))


def overfitted(_):
    noise = pd.DataFrame(ex.generator(9).normal(size=(120, 45))).add_prefix("g")
    return cohort(120).join(noise)


SHRUNK = {"risk": bc.Prior.horseshoe(expected=1)}
SLOPE_PRIOR = {"latency:x": bc.Prior("Normal", sigma=1)}
UNLIKELY = COX.but(
    data=unlikely_entrants, outcome={"entry": "entry", "threshold": 9}, risk="z", then=standardise
)
AGES = bc.LifeTable({"age": ["0-79", "80+"], "rate": [0.01, 0.3]})

CASES = [
    Case(
        "a prediction far outside the data",
        "far outside the data",
        TRIAL.but(then=lambda fit: fit.cure_probability({"x": 2})),
        [Way("within that range", then=lambda fit: fit.cure_probability({"x": 1}))],
    ),
    Case(
        "a smooth past the data",
        "goes on there as a",
        COX.but(risk="s(z)", method="fit", then=lambda fit: fit.cure_probability({"z": 3.8})),
        [Way("within that range", then=lambda fit: fit.cure_probability({"z": 1}))],
    ),
    Case(
        "accuracy when entry depends on the risk",
        "The time of entry depends on the predicted risk",
        COX.but(
            data=lambda d: entering(by_risk(d), by_risk(d)["late"]),
            outcome={"entry": "entry"},
            risk="z",
            then=lambda fit: bc.accuracy(fit, 1),
        ),
        [Way("given=", then=None, ask=from_the_landmark, remains=ex.NO_PLATEAU)],
    ),
    Case(
        "accuracy when censoring depends on the risk",
        "Take an earlier time, by which few",
        COX.but(data=by_risk, risk="z", then=lambda fit: bc.accuracy(fit, 8)),
        [Way("an earlier time", then=lambda fit: bc.accuracy(fit, 1), remains=ex.NO_PLATEAU)],
    ),
    Case(
        "accuracy of an overfitted posterior",
        "The leave-one-out predictions of",
        COX.but(
            data=overfitted,
            risk="x + starts_with('g')",
            method="fit",
            then=lambda fit: bc.accuracy(fit, 1),
        ),
        [
            Way("fewer terms", risk="x + g0"),
            Way("tighter priors", priors={"risk": bc.Prior("Normal", sigma=0.1)}),
        ],
    ),
    Case(
        "a contrast of a shrunk covariate",
        "may be far too small",
        COX.but(
            risk="x + z + weight",
            priors=SHRUNK,
            method="fit",
            arguments={"target_accept": 0.99},
            then=lambda fit: fit.contrast("x"),
        ),
        [Way("a prior of its own", priors=SHRUNK | {"risk:x": bc.Prior("Normal", sigma=1)})],
    ),
    Case(
        "the model from time 0 is better",
        "fit clearly better",
        WEIBULL.but(data=entering_after_2, outcome={"entry": "entry"}, incidence="z", latency="z"),
        [
            Way(
                "origin=0), and ask for probabilities given=",
                copy=["origin"],
                ask=given_the_first_entry,
                remains=["The risk set is"],
            )
        ],
    ),
    Case(
        "a cause of which nobody is cured",
        "Nobody is cured of this cause",
        TRIAL.but(then=beside_a_certain_cause(bc.MixtureCure)),
        [
            Way(
                "PromotionTimeCure",
                then=beside_a_certain_cause(bc.PromotionTimeCure),
                remains=["is not identified"],
            )
        ],
    ),
    Case(
        "an average over changing covariates",
        "at each subject's first value",
        HISTORIES.but(then=standardise),
        [
            Way("kaplan_meier", method="kaplan_meier", then=None),
            Way("contrast what changes", then=lambda fit: fit.contrast("treated")),
            Way("along a path", then=along_a_path),
        ],
    ),
    Case(
        "a few carry the average",
        "unlikely to be event-free at entry",
        UNLIKELY,
        [
            Way("a later origin", outcome={"origin": 0.6}),
            Way("chosen subjects", then=lambda fit: fit.cure_probability({"z": 0})),
        ],
    ),
    Case(
        "rates before entry",
        "only the background rate at exit",
        WEIBULL.but(
            data=old_and_young,
            outcome={"entry": "entry"},
            background_hazard="rate",
            then=standardise,
        ),
        [
            Way("Give a LifeTable", background_hazard=AGES),
            Way("a later origin", outcome={"origin": 1}),
            Way("chosen subjects", then=lambda fit: fit.cure_probability({"x": 0})),
        ],
    ),
    Case(
        "changes before entry",
        "had not changed before entry",
        HISTORIES.but(
            data=exposure_before_entry,
            outcome={"threshold": 10},
            risk="treated + z",
            then=lambda fit: fit.contrast("treated"),
        ),
        [
            Way("chosen subjects", then=lambda fit: fit.cure_probability({"treated": 0, "z": 0})),
            Way("paths", then=along_a_path),
        ],
    ),
    Case(
        "a contrast of one dummy",
        "subjects who cannot exist",
        COX.but(
            data=lambda d: d.eval("low = z < -0.5\nhigh = z > 0.5"),
            risk="low + high",
            then=lambda fit: fit.contrast("low"),
        ),
        [
            Way(
                "one categorical column",
                data=lambda d: d.assign(band=np.select([d["low"], d["high"]], ["a", "c"], "b")),
                risk="band",
                then=lambda fit: fit.contrast("band"),
            ),
            Way(
                "power in the formula",
                risk="z + I(z**3)",
                then=lambda fit: fit.contrast("z", (0, 1)),
            ),
        ],
    ),
    Case(
        "the uncured after the last event",
        "is nothing to describe",
        TRIAL.but(
            method="mle", then=lambda fit: fit.survival({"x": 0}, 11.5, given=11, susceptible=True)
        ),
        [
            Way(
                "Give a time before",
                then=lambda fit: fit.survival({"x": 0}, 2, given=1, susceptible=True),
            )
        ],
    ),
    Case(
        "probit ratios",
        " are not log ratios, so",
        TRIAL.but(link="probit", then=lambda fit: fit.summary(exponentiate=True)),
        [Way("link='logit'", link="logit"), Way("contrast()", then=lambda fit: fit.contrast("x"))],
    ),
    Case(
        "pooled transforms",
        "was learnt anew in each data set",
        WEIBULL.but(incidence="scale(z)", then=pooled),
        [Way("its knots or centre", incidence="I((z - 0.1) / 2)")],
    ),
    Case(
        "priors under another baseline",
        "mean something else, or nothing",
        WEIBULL.but(latency="x", priors=SLOPE_PRIOR, then=to_time_ratios),
        [Way("with_priors()", then=with_the_prior_again, remains=["mean something else"])],
    ),
]
BY_OTHER_TESTS = [
    "which this report did not write",
    "runs table has the reasons",
    "No estimator gave",
    " interacts with ",
]


@each_way(CASES)
def test_the_advice_leads_to_a_usable_fit(case, way):
    follow(case, way)


@pytest.mark.slow
def test_a_leftover_figure_can_be_deleted_or_avoided(tmp_path):
    fit, folder = TRIAL.but(incidence="1").fit(), tmp_path / "figures"
    folder.mkdir()
    leftover = folder / "99-older-figure.svg"
    leftover.touch()
    with pytest.warns(bc.CureWarning, match=BY_OTHER_TESTS[0]):
        bc.report(fit, tmp_path / "report.html", export=folder)
    leftover.unlink()
    assert bc.report(fit, tmp_path / "report.html", export=folder).exists()


def test_a_study_says_where_to_find_its_failures_and_the_name_that_was_meant():
    def study(data, *names):
        truth = dict.fromkeys(names, 0.6)
        design = bc.simulation.Design("trial", lambda rng: data, TRIAL.model().with_data, truth)
        return bc.simulation.study(design, "npmle", replicates=2, progress=False)

    rounded = cohort().assign(time=lambda d: np.ceil(2 * d["time"]))
    with pytest.warns(bc.CureWarning, match=BY_OTHER_TESTS[1]):
        runs = study(rounded, "incidence:x").runs
    assert runs["warnings"].str.contains("heavily tied").all()
    with pytest.warns(bc.CureWarning, match=f"{BY_OTHER_TESTS[2]}.*Did you mean 'incidence:x'"):
        study(cohort(), "incidence:Intercept", "incidence:xx")
    assert_usable(study(cohort(), "incidence:Intercept", "incidence:x").estimates)
