"""Refusals of what is asked of a fit, which offer another option, method or model."""

import bayescure as bc
from remedies import examples as ex
from remedies.examples import (
    GROUPED,
    TRIAL,
    USE_FIT,
    VISITS,
    WEIBULL,
)
from remedies.following import Way, each_way, follow, refusal
from remedies.test_refusals import MODELLED, SMOOTH


def hazard(fit):
    return fit.hazard({"x": 0}, 1)


def time_to_cure(fit):
    return fit.time_to_cure({"x": 0})


def lifetime(fit):
    return fit.mean_survival({"x": 0, "age": 60})


def predictive(fit):
    return bc.checks.predictive(fit, by="x", replicates=20)


def in_sites(fit):
    return fit.survival({"x": 0, "site": "new"}, 1)


CASES = [
    refusal(
        "the hazard of steps",
        "has jumps, not a rate",
        TRIAL.but(then=hazard),
        [Way("cumulative_hazard()", then=lambda fit: fit.cumulative_hazard({"x": 0}, 1)), *SMOOTH],
    ),
    refusal(
        "the time to cure of steps",
        "has no standard error",
        TRIAL.but(then=time_to_cure),
        [
            *SMOOTH,
            Way("cure_probability(given=)", then=lambda fit: fit.cure_probability({"x": 0}, 1)),
        ],
    ),
    refusal(
        "a lifetime without a limit",
        "a limit is needed",
        WEIBULL.but(then=lifetime),
        [
            Way("until=", then=lambda fit: fit.mean_survival({"x": 0}, until=10)),
            Way("LifeTable", background_hazard=ex.TABLE),
        ],
    ),
    refusal(
        "draws of an estimate",
        "has no draws",
        TRIAL.but(then=lambda fit: fit.survival({"x": 0}, 1, diagnostics=True)),
        [USE_FIT],
    ),
    refusal(
        "highest density of an estimate",
        "needs draws",
        TRIAL.but(then=lambda fit: fit.summary(interval="hdi")),
        [USE_FIT, Way("'eti'", then=lambda fit: fit.summary(interval="eti"))],
    ),
    refusal(
        "a new site",
        "For a new group",
        GROUPED.but(method="fit", baseline=bc.Weibull(), then=in_sites),
        [Way("new_group=True", then=lambda fit: fit.survival({"x": 0}, 1, new_group=True))],
    ),
    refusal(
        "proportional hazards, time ratios",
        "does not assume",
        WEIBULL.but(latency="x", shape="x", then=bc.checks.proportional_hazards),
        [Way("checks.predictive", then=predictive)],
    ),
    refusal(
        "proportional hazards, one rate",
        "does not assume",
        WEIBULL.but(
            latency="x", shape="x", background_hazard="rate", then=bc.checks.proportional_hazards
        ),
        [
            Way(
                "a LifeTable, and use checks.predictive",
                background_hazard=ex.TABLE,
                then=predictive,
            )
        ],
    ),
    refusal(
        "proportional hazards, windows",
        "Too many events are interval-censored",
        VISITS.but(latency="x", then=bc.checks.proportional_hazards),
        [Way("checks.predictive", then=predictive)],
    ),
    refusal(
        "predictive check, one rate",
        "cannot simulate",
        WEIBULL.but(background_hazard="rate", then=predictive),
        [Way("a LifeTable", background_hazard=ex.TABLE)],
    ),
    refusal(
        "stationarity, sampling weights",
        "The stationarity test takes no",
        MODELLED.but(entry_model=None, weights="weight", then=bc.checks.stationarity),
        [
            Way(
                f"{method}()",
                method=method,
                entry_model="uniform",
                then=bc.checks.entry_law,
                remains=["The audit", "The risk set", "were scaled"],
            )
            for method in ("mle", "fit")
        ],
    ),
    refusal(
        "no entry model to check",
        "has no entry model to check",
        MODELLED.but(entry_model=None, then=bc.checks.entry_law),
        [Way("with an entry_model", entry_model="weibull")],
    ),
]


@each_way(CASES)
def test_the_way_out_leads_to_a_usable_fit(case, way):
    follow(case, way)
