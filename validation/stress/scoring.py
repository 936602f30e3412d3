"""Fitting one random design with the defaults, and scoring it against what its output claims."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

import bayescure as bc
from bayescure.errors import collecting
from validation.stress.designs import Scenario

CHAINS = {"chains": 2, "tune": 200, "draws": 350, "cores": 1}


def counted(notes: list) -> list[str]:
    """The warnings' kinds. Such short chains are expected to mix poorly, so that is not counted."""
    kept = (note for note in notes if not getattr(note, "needs_longer_chains", False))
    return sorted({type(note).__name__ for note in kept})


def _logistic_slope(data: pd.DataFrame, risks: np.ndarray, interacting: bool) -> float:
    """The last coefficient of the logistic curve nearest to the true risks."""
    z = (data["z"] - data["z"].mean()) / data["z"].std()
    columns = [np.ones(len(z)), data["x"], z]
    matrix = np.column_stack([*columns, data["x"] * z] if interacting else columns)
    point = np.zeros(matrix.shape[1])
    for _ in range(30):
        fitted = expit(matrix @ point)
        information = (matrix.T * fitted * (1 - fitted)) @ matrix
        point += np.linalg.solve(information, (risks - fitted) @ matrix)
    return point[-1] / data["z"].std()


def _is_well_posed(scenario: Scenario, data: pd.DataFrame, origin: float, horizon: float) -> bool:
    """Judged from the design, whatever the fit said: 20 events; 20 subjects who reach the time of
    cure; 10 at risk through 98% of the time to the median event and of the true risk; and no
    more than a tenth whose late entry is rounded to 0."""
    exact = "time" in data
    event = data["event"] if exact else np.isfinite(data["upper"])
    left = data["time"] if exact else data["lower"]
    grid = np.linspace(origin, horizon, 2001)
    at_risk = np.sort(data["entry"]).searchsorted(grid[:-1], "right") - np.sort(left).searchsorted(
        grid[:-1]
    )
    falls = -np.diff(scenario.survival(data.head(1), grid))
    cured = horizon if scenario.threshold is None else scenario.unit * scenario.threshold
    reach = (left >= cured * (1 - 1e-9)).sum()
    events = (event & (left <= horizon)).sum()
    thin, early = at_risk < 10, np.cumsum(falls) - falls < falls.sum() / 2
    sound = max(falls[thin].sum() / falls.sum(), thin[early].mean()) < 0.02
    hidden = (data["late"] & (data["entry"] == 0)).mean()
    return bool(min(events, reach) >= 20 and sound and hidden <= 0.1)


def score(seed: int, number: int, method: str = "fit") -> dict[str, Any]:
    """The record of one cohort: its levels, its warnings, and each quantity beside its truth."""
    scenario = Scenario.draw(np.random.default_rng([seed, number]))
    data, outcome = scenario.cohort()
    record: dict[str, Any] = scenario.levels | {"rows": len(data), "risk": scenario.risk}
    with collecting() as notes, threadpool_limits(1):
        try:
            if scenario.mixture:
                parts = {"incidence": scenario.formula, "latency": "x"}
                model: Any = bc.MixtureCure(data, bc.Outcome(**outcome), **parts)
            else:
                model = bc.PromotionTimeCure(data, bc.Outcome(**outcome), risk=scenario.formula)
            options = CHAINS | {"seed": number, "progress": False} if method == "fit" else {}
            fit = getattr(model, method)(**options)
        except (bc.DataError, bc.ModelError) as refusal:
            return record | {"refused": str(refusal)}
        each = fit.cure_probability()
        origin, horizon = each.attrs["origin"], each.attrs["cured_at"] or np.inf
        passed = np.interp(np.array([origin, horizon]) / scenario.unit, *scenario.law)
        middle = scenario.unit * float(scenario.quantile(passed.mean()))
        if unit := outcome.get("resolution"):  # Rounded times are asked for at a unit's end.
            offset = unit / 2 * (outcome["rounding"] == "nearest")
            middle = min(offset + unit * np.ceil((middle - offset) / unit), horizon)
        curve = fit.standardised([middle, np.inf])
        found = {
            "slope": fit.summary().loc["incidence" if scenario.mixture else "risk"].iloc[-1],
            "cure": curve.iloc[1],
            "survival": curve.iloc[0],
            "difference": fit.contrast("x").loc["difference"],
        }
        analysed = data.loc[each["subject"]]

    def survival(subjects: pd.DataFrame, time: Any) -> np.ndarray:
        return scenario.survival(subjects, time) / scenario.survival(subjects, origin)

    shares = 1 / survival(analysed, np.maximum(analysed["true_entry"], origin))
    shares /= shares.sum()
    interacting = scenario.levels["covariates"] == "interacting"
    truth = {
        # A mixture's incidence is of the event between those two times, not at any time.
        "slope": _logistic_slope(analysed, 1 - survival(analysed, horizon), interacting)
        if scenario.mixture
        else scenario.slopes[1 + interacting] / scenario.spread,
        "cure": shares @ survival(analysed, horizon),
        "survival": shares @ survival(analysed, middle),
        "difference": shares
        @ np.subtract(*(survival(analysed.assign(x=x), horizon) for x in (0, 1))),
    }
    return record | {
        "well_posed": _is_well_posed(scenario, analysed, origin, horizon),
        "warnings": counted(notes),
        "repeated": fit.settings.get("repeats", 0) > 0,
        "scores": {
            name: [float(truth[name]), *map(float, row[["estimate", "se", "lower", "upper"]])]
            for name, row in found.items()
        },
    }
