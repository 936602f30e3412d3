"""Refusals that offer another option, method or model."""

import numpy as np

import bayescure as bc
from bayescure.models import model_of, problem_of
from remedies import examples as ex
from remedies.examples import (
    COX,
    ENTERED,
    EXTERNAL,
    GROUPED,
    HISTORIES,
    NO_CURE,
    PROMOTION,
    TRIAL,
    USE_FIT,
    VISITS,
    WEIBULL,
    WINDOWED,
    cohort,
)
from remedies.following import Way, each_way, follow, refusal
from remedies.test_data import everyone_relapses


def weibull_entry(_):
    return ex.entering(cohort(600), 0.3 * ex.generator(1).weibull(0.6, 600))


def first_visit_only(data):
    return data.assign(
        lower=data["time"] * (1 - data["event"]), upper=np.where(data["event"], 4, np.nan)
    )


def event_at_entry(data):
    return data.assign(time=np.floor(20 * data["time"]))


def screen(fit):
    return bc.screen_terms(model_of(problem_of(fit)))


MODELLED = ENTERED.but(data=weibull_entry, entry_model="weibull", method="mle")
UNCURED = TRIAL.but(data=lambda _: cohort(uncured=np.inf), **NO_CURE)
STEPS = {"baseline": bc.Steps()}
SMOOTH = [
    Way("mle()", method="mle", baseline=bc.Weibull(), arguments={}),
    Way("fit()", method="fit", baseline=bc.Weibull(), arguments={}),
]
NO_ENTRY_MODEL = Way("entry_model=None", entry_model=None)
NEWTON = Way("'newton'", arguments={"algorithm": "newton"})
AS_COX = Way("npmle() is Cox's", method="npmle", baseline=..., remains=ex.NO_PLATEAU, **PROMOTION)


def no_entry_model(name, says, start):
    """A refusal whose only way out is to leave the entry times unmodelled."""
    return refusal(name, says, start, [NO_ENTRY_MODEL])


def collinear(name, written, words, advised):
    start, way = TRIAL.but(incidence=written), Way(words, incidence=advised)
    return refusal(name, "are collinear", start, [way])


MODELS = [
    refusal(
        "no cure, NPMLE", "and so has no NPMLE", UNCURED.but(method="npmle"), [*SMOOTH, AS_COX]
    ),
    refusal(
        "no cure, life table, spline",
        "and so has no NPMLE",
        UNCURED.but(baseline=bc.Spline(), background_hazard=ex.TABLE),
        [*SMOOTH, Way("PromotionTimeCure", remains=ex.NO_PLATEAU, **PROMOTION)],
    ),
    refusal(
        "no cure, threshold",
        "cannot have one",
        UNCURED.but(outcome={"threshold": 2}),
        [Way("Remove it", outcome={"threshold": None})],
    ),
    no_entry_model(
        "no cure, entry model",
        "cannot have",
        UNCURED.but(data=ex.delayed, outcome={"entry": "entry"}, entry_model="uniform"),
    ),
    refusal(
        "latency in promotion time",
        "and so has no NPMLE",
        COX.but(latency="x"),
        [*SMOOTH, Way("as shape=", latency=..., shape="x", method="fit")],
    ),
    refusal("shape, NPMLE", "no NPMLE", TRIAL.but(latency="x", shape="x", **STEPS), SMOOTH),
    refusal(
        "shape, groups, NPMLE",
        "no NPMLE",
        GROUPED.but(latency="x", shape="x"),
        SMOOTH[1:],
    ),
    refusal("external, NPMLE", "no NPMLE", EXTERNAL.but(method="npmle"), SMOOTH),
    refusal(
        "shape without a shape",
        "has no shape for",
        WEIBULL.but(latency="x", shape="x", baseline=bc.Exponential()),
        [
            Way("Weibull()", baseline=bc.Weibull()),
            Way("Spline()", baseline=bc.Spline(), method="fit"),
        ],
    ),
    refusal(
        "shape without its effect",
        "so it needs that effect",
        WEIBULL.but(shape="x"),
        [Way("add it to the latency formula", latency="x")],
    ),
    refusal(
        "entry model without a threshold",
        "needs a threshold",
        MODELLED.but(outcome={"threshold": None}),
        [Way("a threshold in the Outcome", outcome={"threshold": 4})],
    ),
    refusal(
        "entry model with an origin",
        "the origin is 0",
        MODELLED.but(outcome={"origin": 0.1}),
        [Way("Remove the Outcome's origin", outcome={"origin": None})],
    ),
    no_entry_model(
        "entry model with an id",
        "cannot be combined with id",
        HISTORIES.but(outcome={"threshold": 4}, entry_model="uniform"),
    ),
    no_entry_model(
        "entry model with a life table",
        "cannot be combined with background_hazard",
        MODELLED.but(background_hazard=ex.TABLE),
    ),
    no_entry_model(
        "entry model with shape",
        "only multiply the hazard",
        MODELLED.but(latency="x", shape="x", baseline=bc.Weibull()),
    ),
    refusal(
        "entry model with entry at 0",
        "has no finite density",
        MODELLED.but(data=lambda d: d.assign(entry=np.floor(d["entry"] * 1000) / 1000)),
        [Way("add half a unit", data=lambda d: d.eval("entry = entry + 0.0005")), NO_ENTRY_MODEL],
    ),
    refusal(
        "origin before any entry",
        "is before the earliest entry",
        MODELLED.but(outcome={"origin": 0}, entry_model=None, method="npmle"),
        [
            Way("remove origin=", outcome={"origin": None}),
            Way("baseline=Weibull() and mle()", baseline=bc.Weibull(), method="mle"),
            Way("fit()", baseline=bc.Weibull(), method="fit"),
            Way("an entry_model and mle()", entry_model="weibull", method="mle"),
        ],
    ),
    refusal(
        "windows with one rate",
        "one rate at exit is not enough",
        VISITS.but(background_hazard="rate", baseline=bc.Weibull(), method="mle"),
        [Way("Give a LifeTable", background_hazard=ex.TABLE)],
    ),
    refusal(
        "external with groups",
        "belongs to no group",
        EXTERNAL.but(incidence="x + (1 | site)"),
        [Way("C(site)", incidence="x + C(site)", external=ex.counts(60, site=["a"]))],
    ),
    refusal(
        "external past the threshold",
        "is past the threshold",
        EXTERNAL.but(outcome={"threshold": 4}),
        [
            Way("remove those rows", external=...),
            Way("or the threshold", outcome={"threshold": None}),
        ],
    ),
    refusal(
        "counts with an id",
        "Weights cannot be counts",
        HISTORIES.but(weights="age", weight_type="counts"),
        [Way("weight_type='sampling'", weight_type="sampling")],
    ),
    refusal(
        "more terms than events",
        "distinct event times",
        COX.but(
            data=lambda d: d.assign(
                time=np.ceil(d["time"].clip(0, 1.99) * 2).where(d["event"] == 1, 9)
            ),
            outcome={"resolution": 1},
            baseline=bc.Piecewise(9),
            method="mle",
        ),
        [Way("at most 4", baseline=bc.Piecewise(4))],
    ),
]

METHODS = [
    refusal(
        "groups by likelihood",
        "are shrunk by a prior",
        GROUPED,
        [USE_FIT, Way("C(site)", incidence="x + C(site)")],
    ),
    refusal(
        "life table, NPMLE", "There is no NPMLE", TRIAL.but(background_hazard=ex.TABLE), SMOOTH
    ),
    refusal(
        "promotion time, entry model, NPMLE",
        "no NPMLE here",
        MODELLED.but(method="npmle", **PROMOTION),
        SMOOTH,
    ),
    refusal(
        "windows, mixture, EM",
        "the mixture's NPMLE needs",
        VISITS.but(arguments={"algorithm": "em"}, **STEPS),
        [
            Way("algorithm='newton' and entry_model=None", arguments={"algorithm": "newton"}),
            Way("mle() or fit() with a smooth baseline", **SMOOTH[0].changes),
            SMOOTH[1],
        ],
    ),
    refusal(
        "windows, delayed entry, EM",
        "Liu and Shen's ECM",
        COX.but(
            data=lambda d: ex.at_visits(ex.delayed(d)),
            outcome=WINDOWED | {"entry": "entry"},
            arguments={"algorithm": "em"},
        ),
        [NEWTON, SMOOTH[0]],
    ),
    refusal(
        "ghosts, histories",
        "takes one row a subject",
        HISTORIES.but(arguments={"algorithm": "ghost"}),
        [NEWTON],
    ),
    refusal(
        "ghosts, promotion time",
        "is for the mixture",
        COX.but(arguments={"algorithm": "ghost"}),
        [NEWTON],
    ),
    refusal(
        "external with sampling weights",
        "With sampling weights",
        EXTERNAL.but(weights="weight"),
        [Way("fit()", method="fit", remains=["were scaled to sum to their"])],
    ),
    refusal(
        "a variance that does not apply",
        "does not apply to this fit",
        TRIAL.but(weights="weight", arguments={"variance": "louis"}),
        [
            Way("'sandwich'", arguments={"variance": "sandwich"}),
            Way(
                "'bootstrap'",
                arguments={"variance": "bootstrap", "replicates": 5, "progress": False},
            ),
        ],
    ),
    refusal(
        "every event in one window",
        "no latency to estimate",
        VISITS.but(data=first_visit_only),
        [Way("PromotionTimeCure", **PROMOTION), Way("fit() with a smooth", method="fit")],
    ),
    refusal(
        "flat priors",
        "would be improper",
        TRIAL.but(priors="flat", method="fit"),
        [Way("widen the defaults", priors={"incidence:x": bc.Prior("Normal", sigma=10)})],
    ),
    refusal(
        "selection without a plateau",
        "has no finite estimate to test",
        TRIAL.but(data=everyone_relapses, then=screen),
        [Way("PromotionTimeCure", remains=ex.NO_PLATEAU, **PROMOTION)],
    ),
    refusal("naive, windows", "naive() takes no", VISITS.but(method="naive"), SMOOTH),
    refusal("naive, groups", "The naive fits take no", GROUPED.but(method="naive"), SMOOTH[1:]),
    refusal(
        "naive, histories",
        "takes one row a subject",
        TRIAL.but(data=ex.in_two_rows, outcome={"entry": "entry", "id": "id"}, method="naive"),
        SMOOTH,
    ),
    refusal(
        "Kaplan-Meier, windows",
        "needs exact times",
        VISITS.but(method="kaplan_meier"),
        [Way("turnbull", method="turnbull")],
    ),
]

DATA = [
    refusal(
        "events at time 0",
        "has an event at time 0",
        TRIAL.but(data=event_at_entry),
        [
            Way("resolution=1, rounding='down'", outcome={"resolution": 1, "rounding": "down"}),
            Way("add a fraction", data=lambda d: d.assign(time=d["time"].clip(0.5))),
            Way("remove the rows", data=lambda d: d.query("time > 0")),
        ],
    ),
    refusal(
        "missing values",
        "is empty",
        TRIAL.but(data=lambda d: d.assign(x=d["x"].mask(d.index < 9))),
        [Way("Fill them in", data=lambda d: d.fillna(0)), Way("missing='drop'", missing="drop")],
    ),
    refusal(
        "other event codes",
        "is not plainly",
        TRIAL.but(data=lambda d: d.eval("event = event + 1")),
        [Way("event_value=", outcome={"event_value": 2})],
    ),
    refusal(
        "time since entry",
        "is before the entry time",
        ENTERED.but(data=lambda d: d.eval("time = time - entry")),
        [Way("add the entry time", data=lambda d: d.eval("time = time + entry"))],
    ),
    collinear("collinear terms", "x + I(1 - x)", "Remove one of them", "x"),
    collinear(
        "an uncentred spline",
        "cr(z, df=3)",
        "constraints='center'",
        "cr(z, df=3, constraints='center')",
    ),
    refusal(
        "a B-spline beyond its ends",
        "has no value beyond its ends",
        COX.but(risk="bs(z, df=3)", then=lambda fit: fit.cure_probability({"z": 4.5})),
        [
            Way("lower_bound=", risk="bs(z, df=3, lower_bound=-5, upper_bound=5)"),
            Way("extrapolation='clip'", risk="bs(z, df=3, extrapolation='clip')"),
        ],
    ),
]

CASES = [*MODELS, *METHODS, *DATA]


@each_way(CASES)
def test_the_way_out_leads_to_a_usable_fit(case, way):
    follow(case, way)
