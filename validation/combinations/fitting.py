"""From a design to the arguments that a user would write, and to the fit."""

from typing import Any

import numpy as np
import pandas as pd

import bayescure as bc
from validation.combinations.cohorts import external_counts, origin_of, threshold_of
from validation.combinations.factors import ROUNDED, Design
from validation.combinations.truth import AGES, DEATH_RATES, UNIT, Cause

CHAINS = {"chains": 2, "draws": 400, "cores": 1, "progress": False}
_WITH_EACH_TERM = {
    "linear": "x + z",
    "offset": "x + z + offset(bend)",
    "smooth": "x + s(z)",
    "horseshoe": "x * z + I(z ** 2)",
}
_OF_THE_SITES = {
    "none": "",
    "random effects": " + (1 | site)",
    "random slopes": " + (1 + x | site)",
}


def outcome_arguments(design: Design) -> dict[str, Any]:
    arguments: dict[str, Any] = {"time": "time", "event": "event", "event_value": 1}
    if design["times"] == "intervals":
        arguments = {"lower": "lower", "upper": "upper"}
    if design["times"] in ROUNDED:
        arguments |= {"resolution": UNIT, "rounding": ROUNDED[design["times"]]}
    if design["entry"] != "none" or design["covariates"] != "fixed":
        arguments["entry"] = "entry"
    if design["covariates"] != "fixed":
        arguments["id"] = "id"
    return arguments | {"threshold": threshold_of(design), "origin": origin_of(design)}


def model_arguments(design: Design, cause: Cause, rng: np.random.Generator) -> dict[str, Any]:
    formula = _WITH_EACH_TERM[design["term"]] + _OF_THE_SITES[design["sites"]]
    arguments: dict[str, Any] = {
        "mixture": {"incidence": formula, "latency": "x", "link": design["link"]},
        "promotion": {"risk": formula},
        "promotion with latency": {"risk": formula, "latency": "x"},
        "no cure": {"incidence": None, "latency": formula},
    }[design["family"]]
    arguments["baseline"] = getattr(bc, design["baseline"])()
    if design["term"] == "horseshoe":
        part = {"mixture": "incidence", "no cure": "latency"}.get(design["family"], "risk")
        unshrunk = bc.Prior("Normal", sigma=2.5)
        arguments["priors"] = {part: bc.Prior.horseshoe(expected=1), f"{part}:x": unshrunk}
    if design["shape"] != "none":
        arguments["shape"] = "x"
    if design["entry_model"] != "none":
        arguments["entry_model"] = design["entry_model"]
    if design["weights"] != "none":
        arguments |= {"weights": "weight", "weight_type": design["weights"]}
    if design["background"] == "life table":
        rates = pd.DataFrame({"age": AGES, "rate": DEATH_RATES})
        arguments["background_hazard"] = bc.LifeTable(rates, age="age", time_unit="years")
    if design["background"] == "rate column":
        arguments["background_hazard"] = "rate"
    if design["external"] != "none":
        arguments["external"] = external_counts(design, cause, rng)
    return arguments


def model_of(
    design: Design,
    data: pd.DataFrame,
    cause: Cause,
    rng: np.random.Generator,
    origin: float | None = None,
) -> Any:
    later = {} if origin is None else {"origin": origin}
    outcome = bc.Outcome(**outcome_arguments(design) | later)
    if design["covariates"] != "fixed":
        data = bc.split_at(data, outcome, x="switch")
    arguments = model_arguments(design, cause, rng)
    model = (bc.PromotionTimeCure if "risk" in arguments else bc.MixtureCure)(
        data, outcome, **arguments
    )
    if design["causes"] == "one":
        return model
    other = model if design["times"] == "intervals" else model.with_event(2)
    return bc.CompetingRisks({"first": model, "second": other})


def fit_of(design: Design, model: Any, seed: int) -> Any:
    if design["method"] in ("mle", "npmle"):
        return getattr(model, design["method"])()
    return model.fit(method=design["method"], seed=seed, **CHAINS)
