"""Warnings that a fit did not reach a maximum, did not converge, or strays from the data."""

import numpy as np
import pandas as pd
import pytest

import bayescure as bc
from remedies import examples as ex
from remedies.examples import NO_CURE, NO_PLATEAU, PROMOTION, TRIAL, USE_FIT, WEIBULL, cohort
from remedies.following import Case, Way, each_way, follow
from remedies.test_data import THRESHOLD, TO_COX, UNCURED


def eventless_site(data):
    data = data.assign(rare=1 * data.index.isin(data.index[data["event"] == 0][:8]))
    return data.assign(site=data["site"].mask(data["rare"] == 1, "f"))


def eventless_sites(data):
    late = data.index[data["event"] == 0][:24]
    data.loc[late, "site"] = np.repeat(list("fghijk"), 4)
    return data


def no_late_events_if_exposed(data):
    return data.assign(event=data["event"].mask((data["x"] == 1) & (data["time"] > 2), 0))


def exposed_all_cured(data):
    return data.assign(x=data["x"] * (1 - data["event"]))


def two_exposed(data):
    return data.assign(x=1 * data.index.isin([data["event"].idxmax(), data["time"].idxmax()]))


def two_peaks(_):
    """Events come near time 1 or near time 3, which no Weibull can follow."""
    data = cohort(800, shape=6, follow_up=(6, 12))
    return data.assign(time=data["time"] + 2 * data["event"] * (data["z"] > 0))


def in_heaps(_):
    data = cohort(4000)
    return data.assign(time=np.ceil(data["time"] * 2))


def crowded_at_the_end(_):
    """A rising density, which an exponential follows only with a negative rate."""
    rng, n = ex.generator(7), 400
    time = np.where(rng.random(n) < 0.5, 10 * rng.random(n) ** 0.3, 10)
    return pd.DataFrame({"time": time, "event": 1 * (time < 10), "x": np.arange(n) % 2})


def ever_later_entry(_):
    """Entry piles up at both ends, so a Weibull's scale runs past the threshold."""
    return ex.entering(cohort(600), 3.9 * ex.generator(1).beta(0.3, 0.8, 600))


def no_levelling(data):
    return data.eval("time = time ** 0.5").query("time < 0.6")


def early_events(data):
    """The first entrants come a few at a time, and soon have the event."""
    data = ex.entering(cohort(1000, shape=1), ex.generator(1).uniform(0.3, 0.5, 1000))
    entry = np.linspace(0.01, 0.25, 60)
    early = {"entry": entry, "time": entry + 0.02, "event": 1, "x": 0}
    return pd.concat([data, pd.DataFrame(early)], ignore_index=True)


def spike(_):
    data = cohort(3000)
    moved = (data["event"] == 1) & (data["z"] > 1.2)
    return data.assign(time=data["time"].mask(moved, 1 + data["weight"] / 20 - 0.04))


def outlier(data):
    data = data.assign(z=data["z"] / 4 + data["x"] + data["event"])
    return data.assign(z=data["z"].mask(data.index == data["time"].idxmax(), -40))


def with_product(data):
    data = cohort(1500).eval("year = 2010 + 5 * z\nproduct = x * year")
    data["event"] *= (data["x"] == 0) | (data["z"] < 0.3)
    return data.assign(time=data["time"].where(data["event"] == 1, 9.0))


def uneven_weights(data):
    return data.assign(weight=np.where(data["event"] == 1, 0.5, 10.5))


NO_ODDS = "no finite estimate of the odds of cure"
RUNS = "the likelihood keeps rising as it grows"
CAUSE = "a background hazard in another unit"
WITHOUT_CURE = Way("incidence=None, a parametric baseline such as Weibull(), and mle()", **NO_CURE)
RARE = TRIAL.but(data=eventless_site)
PEAKS = WEIBULL.but(data=two_peaks)
TO_SPLINE = Way("Spline()", baseline=bc.Spline())
TO_NPMLE = Way("npmle()", method="npmle")
FEW_DRAWS = TRIAL.but(method="fit", arguments={"draws": 12, "tune": 100})
SAMPLED = ex.WEIBULL.but(data=uneven_weights, weights="weight", method="fit")
WIDTHS = "were scaled to sum to their"

CASES = [
    Case(
        "nobody cured",
        NO_ODDS,
        UNCURED.but(incidence="1", latency="x"),
        [THRESHOLD, TO_COX, WITHOUT_CURE],
    ),
    Case("nobody cured, covariates", NO_ODDS, UNCURED, [THRESHOLD, TO_COX, WITHOUT_CURE]),
    Case(
        "nobody cured, life table",
        NO_ODDS,
        UNCURED.but(
            data=lambda d: d.assign(event=1),
            background_hazard=ex.TABLE,
            baseline=bc.Weibull(),
            method="mle",
        ),
        [THRESHOLD, Way("from fit()", method="fit", remains=NO_PLATEAU), WITHOUT_CURE],
    ),
    Case(
        "a group without events",
        RUNS,
        RARE.but(incidence="x + site"),
        [
            Way("Drop the term", incidence="x"),
            Way("merge its categories", data=lambda d: d.replace({"site": {"f": "a"}})),
            USE_FIT,
        ],
    ),
    Case(
        "a group without events, flat priors",
        RUNS,
        RARE.but(priors="flat", method="mle", **PROMOTION).but(risk="x + rare"),
        [Way("Drop the term", risk="x"), Way("with_priors(None).fit()", priors=None, method="fit")],
    ),
    Case(
        "a piece without events",
        RUNS,
        ex.COX.but(
            data=no_late_events_if_exposed,
            shape="x",
            baseline=bc.Piecewise(knots=[0.5, 1, 2]),
            method="mle",
        ),
        [Way("baseline=Weibull()", baseline=bc.Weibull()), USE_FIT],
    ),
    Case(
        "an entry distribution without a scale",
        RUNS,
        ex.ENTERED.but(data=ever_later_entry, entry_model="weibull", method="mle"),
        [
            Way("entry_model=None", entry_model=None),
            Way("fit()", method="fit", remains=["The audit"]),
        ],
    ),
    Case(
        "a distribution's boundary",
        "runs to the boundary",
        WEIBULL.but(data=crowded_at_the_end, outcome={"threshold": 10}, baseline=bc.Exponential()),
        [TO_SPLINE, Way("fit()", method="fit", remains=["take the default Spline()"])],
    ),
    Case(
        "a distribution that does not level off",
        "another baseline, such as",
        UNCURED.but(data=no_levelling, baseline=bc.Weibull(), method="mle", **PROMOTION),
        [
            Way("Spline()", baseline=bc.Spline(), remains=NO_PLATEAU),
            # Priors make the distribution finite, not right, so the audit may advise the spline.
            Way("fit()", method="fit", remains=[*NO_PLATEAU, "take the default Spline()"]),
        ],
    ),
    Case(
        "no latency to estimate",
        "The information matrix is singular",
        TRIAL.but(data=exposed_all_cured, incidence="1", latency="x", outcome={"threshold": 4}),
        [Way("fewer terms", latency="1"), USE_FIT],
    ),
    Case(
        "failed resamples",
        "bootstrap replicates had no finite",
        TRIAL.but(
            data=lambda d: two_exposed(d.head(100)),
            arguments={"variance": "bootstrap", "replicates": 15, "seed": 1, "progress": False},
        ),
        [Way("fit()", method="fit", arguments={})],
    ),
    Case(
        "an outlier under an entry model",
        "hazard ratios span a factor",
        ex.ENTERED.but(data=outlier, entry_model="weibull", method="mle", **PROMOTION).but(
            risk="z"
        ),
        [
            Way("outlying covariates", data=lambda d: d.query("z > -10"), remains=["The audit"]),
            Way("entry_model=None", entry_model=None, method="npmle"),
        ],
    ),
    Case("groups at the mode", "At a joint mode", ex.GROUPED.but(method="map"), [USE_FIT]),
    Case(
        "divergences",
        "draws diverged",
        TRIAL.but(method="fit", arguments={"target_accept": 0.05}),
        [Way("target_accept=0.999", arguments={"target_accept": 0.999})],
    ),
    Case(
        "chains that disagree",
        "the chains disagree",
        FEW_DRAWS,
        [Way("larger tune= and draws=", arguments={"draws": 3000, "tune": 1000})],
    ),
    Case(
        "few draws",
        "The effective sample size is",
        FEW_DRAWS,
        [Way("larger draws=", arguments={"draws": 3000, "tune": 100})],
    ),
    Case(
        "Laplace in a small cohort",
        "The Laplace approximation cannot",
        TRIAL.but(
            data=eventless_sites,
            incidence="x + site",
            priors={"incidence": bc.Prior("Normal", sigma=20)},
            method="fit",
            arguments={"method": "laplace"},
        ),
        [Way("method='nuts'", arguments={"method": "nuts"})],
    ),
    Case(
        "a prior shared by many jumps",
        "A chain's BFMI is",
        TRIAL.but(
            data=lambda _: cohort(1000),
            baseline=bc.Steps(),
            method="fit",
            arguments={"draws": 400, "tune": 100, "chains": 3, "target_accept": 0.8},
        ),
        [Way("Spline() in place of Steps()", baseline=bc.Spline(), arguments={})],
    ),
    Case(
        "audit, thin entry",
        "a small risk set: start",
        WEIBULL.but(data=early_events, outcome={"entry": "entry"}, baseline=bc.Exponential()),
        [Way("origin=", copy=["origin"])],
    ),
    Case(
        "audit, a spike",
        "place knots near that time",
        TRIAL.but(data=spike, method="mle"),
        [
            Way(
                "Spline(knots=)", baseline=bc.Spline(knots=[0.3, 0.9, 0.99, 1, 1.02, 1.03, 1.1, 2])
            ),
            TO_NPMLE,
        ],
    ),
    Case("audit, baseline", "take the default", PEAKS, [TO_SPLINE, TO_NPMLE], source=CAUSE),
    Case(
        "audit, baseline with shape",
        "take the default",
        PEAKS.but(latency="x", shape="x"),
        [Way("Spline()", baseline=bc.Spline(), method="fit")],
    ),
    Case(
        "audit, latency inside promotion time",
        "take the default",
        PEAKS.but(**PROMOTION).but(latency="x"),
        [Way("Spline() without latency=", baseline=bc.Spline(), latency=...)],
    ),
    Case(
        "audit, heaps",
        "rounding, since the times",
        WEIBULL.but(data=in_heaps),
        [Way("resolution=", outcome={"resolution": 1})],
    ),
    Case(
        "audit, no cure",
        "a plateau",
        TRIAL.but(**NO_CURE),
        [
            Way("checks.cure_evidence", then=bc.checks.cure_evidence, remains=["a plateau"]),
            Way("PromotionTimeCure", baseline=bc.Spline(), **PROMOTION),
        ],
    ),
    Case(
        "audit, entry model",
        "the model of the entry times",
        ex.ENTERED.but(
            data=lambda _: ex.delayed(cohort(1500)), entry_model="uniform", method="mle"
        ),
        [
            Way("checks.entry_law", then=bc.checks.entry_law, remains=["The audit"]),
            Way("entry_model=None", entry_model=None),
        ],
    ),
    Case(
        "audit, a prior of the user's",
        "the prior that you gave it",
        TRIAL.but(priors={"incidence:x": bc.Prior("Normal", mu=-1, sigma=0.05)}, method="fit"),
        [Way("check its unit", priors={"incidence:x": bc.Prior("Normal", mu=-1, sigma=5)})],
        source="standard errors away",
    ),
    Case(
        "audit, a default prior",
        "a default prior, which takes",
        ex.COX.but(data=with_product, risk="x + year + product", method="fit"),
        [
            Way("give a wider one", priors={"risk": bc.Prior("Normal", sigma=1000)}),
            Way("product in the formula", risk="x * year"),
        ],
    ),
    Case(
        "audit, external data",
        "see checks.external.)",
        WEIBULL.but(external=ex.counts(20)),
        [
            Way("same population", external=ex.counts(60)),
            Way("the fit without it", external=...),
            Way("checks.external", then=bc.checks.external, remains=["external"]),
        ],
    ),
    Case("sampling weights", WIDTHS, SAMPLED, [TO_NPMLE, ex.USE_MLE]),
    Case(
        "sampling weights, life table",
        WIDTHS,
        SAMPLED.but(background_hazard=ex.TABLE),
        [ex.USE_MLE],
    ),
    Case(
        "sampling weights, groups",
        WIDTHS,
        SAMPLED.but(incidence="x + (1 | site)"),
        [Way("mle() with C(site)", incidence="x + C(site)", method="mle")],
    ),
    Case(
        "sampling weights, external data",
        WIDTHS,
        SAMPLED.but(external=ex.counts(60)),
        [Way("mle() without external=", external=..., method="mle")],
    ),
    Case(
        "naive, a group without events",
        "fit has no finite estimate, and so",
        RARE.but(incidence="x + rare", method="naive"),
        [Way("Drop the term", incidence="x")],
    ),
    Case(
        "naive, nobody cured",
        "fit has no finite estimate, and so",
        UNCURED.but(incidence="1", method="naive"),
        [Way("Set a threshold", outcome={"threshold": 1.5})],
    ),
]

STALLED = [
    Case(
        "Newton",
        "algorithm did not converge",
        TRIAL.but(incidence="x + z", latency="x + z", method="mle"),
        [Way("fewer terms", latency="1"), USE_FIT],
    ),
    Case(
        "Turnbull",
        "Turnbull's estimate did not converge",
        TRIAL.but(data=ex.at_irregular_visits, outcome=ex.WINDOWED, method="turnbull"),
        [Way("PromotionTimeCure and fit()", method="fit", **PROMOTION)],
    ),
]


@each_way(CASES)
def test_the_advice_leads_to_a_usable_fit(case, way):
    follow(case, way)


@each_way(STALLED)
def test_so_does_that_for_a_search_that_was_cut_short(case, way):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayescure.frequentist.newton._MOST_ITERATIONS", 1)
        assert case.message
    follow(case, way)
