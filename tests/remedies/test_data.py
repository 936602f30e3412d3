"""Warnings about what a cohort cannot determine."""

import numpy as np

import bayescure as bc
from remedies import examples as ex
from remedies.examples import NO_CURE, NO_PLATEAU, PROMOTION, TRIAL, WINDOWED, cohort, entering
from remedies.following import Case, Way, each_way, follow, number


def everyone_relapses(_=None):
    data = cohort(uncured=np.inf, follow_up=(0, 6))
    data.loc[data["time"].idxmax(), "event"] = 1
    return data


def three_outlast(data):
    late = data["time"] > data["time"][data["event"] == 1].max()
    last = data["time"][~late].max()
    return data.assign(time=data["time"].mask(late & (late.cumsum() > 3), 0.9 * last))


def common_last_day(data):
    data = cohort(shape=1).assign(time=lambda d: np.ceil(d["time"] * 100))
    data = data.assign(event=data["event"] * (data["time"] <= 150), time=data["time"].clip(0, 150))
    data.loc[0, ["time", "event"]] = 150, 1
    return data


def few_events(data):
    return data.assign(event=data["event"] * (data["event"].cumsum() <= 4))


def one_early_entrant(data):
    data = entering(data, ex.generator(1).uniform(0.4, 0.6, len(data)))
    data.loc[0, ["entry", "time", "event"]] = 0.01, 0.2, 1
    return data


def two_waves(early, n=600, gap=(1, 2)):
    """The first so many leave before the gap, and the rest enter after it."""

    def make(_):
        data = cohort(n, shape=1).eval("time = 2 * time")
        first = data.index < early
        data.loc[first & (data["time"] > gap[0]), ["time", "event"]] = gap[0], 0
        return entering(data, np.where(first, 0.0, gap[1]))

    return make


def three_waves(_):
    data = cohort(1200, shape=1, follow_up=(8, 12)).eval("time = 3 * time")
    wave = np.digitize(data.index, [320, 720])
    stop = np.array([1, 3, np.inf])[wave]
    data = data.assign(event=data["event"] * (data["time"] < stop), time=data["time"].clip(0, stop))
    return entering(data, np.array([0, 2, 4])[wave])


def in_units(data):
    return data.assign(time=np.ceil(data["time"] * 2))


def in_months(data):
    return data.eval("time = 12 * time")


def with_other_deaths(data):
    """Times in months, and a yearly rate of deaths from other causes."""
    death = ex.generator(5).exponential(1 / 0.05, len(data))
    event = data["event"] | (death < data["time"])
    return in_months(data.assign(event=event, time=data["time"].clip(0, death), rate=0.05))


def brief_and_old(data):
    """Four years of follow-up in months, which as years would still be within a lifetime."""
    brief = data.assign(event=data["event"] * (data["time"] < 4), time=data["time"].clip(0, 4))
    return in_months(brief).assign(age=70)


def conditional(fit, message):
    return fit.survival({"x": 0}, times=number("times", message), given=number("given", message))


def life_table(scale=1, **options):
    return bc.LifeTable({"age": ["0-69", "70+"], "rate": [0.005 * scale, 0.01 * scale]}, **options)


THRESHOLD = Way("threshold=", copy=["threshold"])
TO_COX = Way("PromotionTimeCure(..., risk=...).npmle()", remains=NO_PLATEAU, **PROMOTION)
ORIGIN = Way("origin=", copy=["origin"])
GIVEN = Way("given=", ask=conditional, remains=["The risk set is"])
UNCURED = TRIAL.but(data=everyone_relapses)
LATE = TRIAL.but(outcome={"entry": "entry"})
THIN_START = LATE.but(data=one_early_entrant)
NOBODY = "nobody is known to be event-free past"
TINY, EMPTY = "The risk set is tiny", "The risk set is empty"
ACROSS = "lie in intervals that contain the threshold"
ROUNDINGS = [
    Way("resolution=1, rounding=...", copy=["resolution"], outcome={"rounding": rounding})
    for rounding in ("up", "down", "nearest")
]
REMOVE_THRESHOLD = Way("remove it", outcome={"threshold": None})

CASES = [
    Case(
        "few events",
        "had the event, which cannot show",
        TRIAL.but(data=few_events, incidence="1"),
        [
            Way("kaplan_meier()", method="kaplan_meier"),
            Way("collect more events", data=lambda _: cohort()),
        ],
    ),
    Case("no plateau", NOBODY, UNCURED, [THRESHOLD, TO_COX]),
    Case(
        "no plateau, promotion time",
        NOBODY,
        UNCURED.but(method="mle", **PROMOTION),
        [THRESHOLD, Way("from npmle()", method="npmle", remains=NO_PLATEAU)],
    ),
    Case(
        "no plateau, life table",
        NOBODY,
        UNCURED.but(method="mle", background_hazard=ex.TABLE),
        [THRESHOLD, Way("from fit()", method="fit", remains=NO_PLATEAU)],
    ),
    Case(
        "no plateau, visits",
        NOBODY,
        UNCURED.but(
            data=lambda d: ex.at_visits(d.assign(event=1), step=0.2), outcome=WINDOWED, method="mle"
        ).but(baseline=bc.Weibull()),
        [THRESHOLD, Way(TO_COX.words, remains=NO_PLATEAU, method="npmle", **PROMOTION)],
    ),
    Case("a handful", "rests on a handful", TRIAL.but(data=three_outlast), [THRESHOLD, TO_COX]),
    Case(
        "common last day",
        "the very time of the last event",
        TRIAL.but(data=common_last_day),
        [*ROUNDINGS, THRESHOLD],
    ),
    Case(
        "few reach the threshold",
        "followed to the threshold, ",
        TRIAL.but(outcome={"threshold": cohort()["time"].nlargest(3).min()}),
        [THRESHOLD, TO_COX],
        source="_subjects(reached)",
    ),
    Case(
        "few reach the threshold, curve",
        "so the cure fraction is barely identified",
        ex.CURVE.but(outcome={"threshold": cohort()["time"].nlargest(3).min()}),
        [THRESHOLD, Way("read the curve only at times", remains=NO_PLATEAU)],
    ),
    Case(
        "nobody reaches the threshold",
        "Nobody is followed to",
        TRIAL.but(outcome={"threshold": 60}),
        [Way("in the times' unit", outcome={"threshold": 5}), REMOVE_THRESHOLD, THRESHOLD],
    ),
    Case(
        "nobody reaches the threshold, entry model",
        "Nobody is followed to",
        ex.ENTERED.but(
            data=lambda d: entering(cohort(900), ex.generator(1).exponential(0.5, 900)),
            outcome={"threshold": 60},
            entry_model="weibull",
            method="mle",
        ),
        [
            Way("threshold=", copy=["threshold"], remains=[TINY]),
            Way("from fit()", method="fit", remains=["Nobody is followed", TINY]),
        ],
    ),
    Case("thin start", TINY, THIN_START, [ORIGIN]),
    Case("thin start, curve", TINY, THIN_START.but(method="kaplan_meier"), [ORIGIN]),
    Case(
        "thin start, entry model",
        TINY,
        THIN_START.but(outcome={"threshold": 4}, entry_model="weibull"),
        [
            Way("origin=", copy=["origin"], entry_model=None),
            Way("entry_model=None", copy=["origin"], entry_model=None),
        ],
    ),
    Case(
        "thin start, rounded times",
        TINY,
        THIN_START.but(
            data=lambda d: d.assign(time=np.ceil(d["time"] * 12) / 12),
            outcome={"resolution": 1 / 12},
            method="mle",
        ),
        [ORIGIN, Way("origin=", copy=["origin"], method="npmle")],
    ),
    Case(
        "thin start, windows throughout",
        TINY,
        THIN_START.but(
            data=ex.at_irregular_visits, outcome=WINDOWED, method="mle", **PROMOTION
        ).but(
            baseline=bc.Weibull(),
            data=lambda d: d.assign(
                lower=d["lower"].mask(d.index == 0, 0.1), upper=d["upper"].mask(d.index == 0, 0.2)
            ),
        ),
        [GIVEN],
    ),
    Case("gap after a few", EMPTY, LATE.but(data=two_waves(100)), [ORIGIN, GIVEN]),
    Case("gap after most", EMPTY, LATE.but(data=two_waves(450)), [THRESHOLD, GIVEN]),
    Case(
        "gap after most, curve",
        EMPTY,
        LATE.but(data=two_waves(450), method="kaplan_meier"),
        [THRESHOLD],
    ),
    Case(
        "gap after most, no cure",
        EMPTY,
        LATE.but(data=two_waves(500), **NO_CURE),
        [Way("given=", ask=conditional, remains=[EMPTY, "The audit"])],
    ),
    Case("two gaps", EMPTY, LATE.but(data=three_waves), [GIVEN]),
    Case(
        "two gaps, curve",
        EMPTY,
        LATE.but(data=three_waves, method="kaplan_meier"),
        [Way("given=", ask=conditional, remains=[EMPTY], method="npmle", **PROMOTION)],
    ),
    Case(
        "origin within scheduled visits",
        "intervals contain the origin",
        ex.VISITS.but(outcome={"origin": 0.2}, method="mle", baseline=bc.Weibull()),
        [
            ORIGIN,
            Way(
                "remove origin= and ask for probabilities given=",
                outcome={"origin": None},
                ask=lambda fit, message: fit.survival({"x": 0}, 2, given=number("given", message)),
            ),
        ],
    ),
    Case(
        "threshold within scheduled visits",
        ACROSS,
        ex.VISITS.but(outcome={"threshold": 1.25}),
        [
            Way("put the threshold at one", outcome={"threshold": 1.5}),
            Way(
                "end those intervals at it",
                data=lambda d: d.assign(upper=d["upper"].mask(d["upper"] == 1.5, 1.25)),
            ),
            REMOVE_THRESHOLD,
        ],
    ),
    Case(
        "threshold within a unit",
        ACROSS,
        TRIAL.but(data=in_units, outcome={"resolution": 1, "threshold": 2.5}),
        [Way("the end of a unit", outcome={"threshold": 3}), REMOVE_THRESHOLD],
    ),
    Case("ties", "heavily tied", TRIAL.but(data=in_units), ROUNDINGS),
    Case(
        "ties in lower and upper",
        "heavily tied",
        TRIAL.but(
            data=lambda d: in_units(d).assign(
                lower=lambda d: d["time"], upper=lambda d: d["time"].where(d["event"] == 1)
            ),
            outcome=WINDOWED,
        ),
        [Way("widen each rounded time", data=lambda d: d.eval("lower = lower - event"))],
    ),
    Case(
        "yearly rates",
        "The background hazard implies",
        ex.WEIBULL.but(data=with_other_deaths, background_hazard="rate"),
        [Way("by 12 for months", data=lambda d: d.eval("rate = rate / 12"))],
    ),
    Case(
        "life table of percentages",
        "The background hazard implies",
        ex.WEIBULL.but(background_hazard=life_table(90)),
        [Way("not percentages", background_hazard=life_table())],
    ),
    Case(
        "life table in another unit",
        "The background hazard implies",
        ex.WEIBULL.but(
            data=brief_and_old, outcome={"threshold": 47}, background_hazard=life_table(4)
        ),
        [Way("time_unit", background_hazard=life_table(4, time_unit="months"))],
    ),
    Case(
        "short life table",
        "past the life table's last",
        ex.WEIBULL.but(background_hazard=bc.LifeTable({"age": range(41), "rate": [0.005] * 41})),
        [Way("Extend the table", background_hazard=life_table())],
    ),
    Case(
        "follow-up of days",
        "too soon for background mortality",
        ex.WEIBULL.but(background_hazard=life_table(time_unit="days")),
        [Way("time_unit", background_hazard=life_table())],
    ),
]


@each_way(CASES)
def test_the_advice_leads_to_a_usable_fit(case, way):
    follow(case, way)
