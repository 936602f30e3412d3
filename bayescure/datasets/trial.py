"""A simulated trial of two treatments against control."""

from __future__ import annotations

from copy import deepcopy

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescure._public import public
from bayescure.datasets.pregnancy import MOST_SIMULATED
from bayescure.errors import check_count

_ARMS, _STAGES = ("control", "low", "high"), ("I", "II", "III")
_TRUTH = {
    "incidence:Intercept": -0.9,
    "incidence:arm[T.low]": -0.2,
    "incidence:arm[T.high]": -0.3,
    "incidence:marker": 0.4,
    "incidence:arm[T.low]:marker": -0.3,
    "incidence:arm[T.high]:marker": -1.0,
    "incidence:stage[T.II]": 0.5,
    "incidence:stage[T.III]": 1.1,
    "incidence:smoker": 0.4,
    "incidence:diabetes": 0.0,
    "incidence:male": 0.0,
    "incidence:I(((age - 55) / 10) ** 2)": 0.15,
    "latency:arm[T.low]": -0.1,
    "latency:arm[T.high]": -0.3,
}
_SCALE, _SHAPE = 16.0, 1.4
"""Of the Weibull distribution of the months to relapse among the uncured controls."""
_SHARES = {"marker": 0.45, "smoker": 0.3, "diabetes": 0.15, "male": 0.55}
_YES_NO = {0: "No", 1: "Yes"}
_LABELS = {
    "time": "Months since randomisation",
    "unit": "months",
    "event": "relapse",
    "columns": {
        "arm": "Treatment",
        "marker": "Biomarker",
        "stage": "Stage",
        "smoker": "Smoker",
        "diabetes": "Diabetes",
        "male": "Male",
        "age": "Age",
    },
    "levels": {
        "arm": {"control": "Control", "low": "Low dose", "high": "High dose"},
        "marker": {0: "Negative", 1: "Positive"},
        **dict.fromkeys(("smoker", "diabetes", "male"), _YES_NO),
    },
    "units": {"age": "year"},
}


def _design(patients: pd.DataFrame) -> dict[str, pd.Series | int]:
    """The value of each term that `_TRUTH` names."""
    arms = {f"arm[T.{arm}]": patients["arm"] == arm for arm in _ARMS[1:]}
    return {
        "Intercept": 1,
        **arms,
        **{f"{name}:marker": given * patients["marker"] for name, given in arms.items()},
        **{f"stage[T.{stage}]": patients["stage"] == stage for stage in _STAGES[1:]},
        **{name: patients[name] for name in _SHARES},
        "I(((age - 55) / 10) ** 2)": ((patients["age"] - 55) / 10) ** 2,
    }


def _predictor(patients: pd.DataFrame, part: str) -> np.ndarray:
    terms = _design(patients).items()
    return np.asarray(sum(_TRUTH.get(f"{part}:{name}", 0.0) * value for name, value in terms))


@public
def cancer_trial(n: int = 1200, *, seed: int = 0) -> pd.DataFrame:
    """A *simulated* trial of two doses against control, followed for relapse for 5 to 8 years.

    The high dose works mostly in those with the biomarker. The risk is lowest at age 55 and rises
    on either side. ``attrs["truth"]`` has the true coefficients of a mixture cure model, and
    ``attrs["labels"]`` has labels to give to the model.

    Parameters
    ----------
    n
        The number of patients.

    Returns
    -------
    DataFrame
        ``arm`` ("control", "low" or "high"), ``stage`` ("I" to "III"), ``age`` in years;
        ``marker``, ``smoker``, ``diabetes`` and ``male`` (0/1); and ``months`` and ``relapse``.

    Examples
    --------
    >>> trial = cancer_trial()
    >>> len(trial), trial.attrs["simulated"], list(trial["arm"].cat.categories)
    (1200, True, ['control', 'low', 'high'])
    """
    check_count("n", n, most=MOST_SIMULATED)
    rng = np.random.default_rng(seed)
    patients = pd.DataFrame(
        {
            "arm": pd.Categorical(rng.choice(_ARMS, n), _ARMS),
            "stage": rng.choice(_STAGES, n, p=[0.3, 0.45, 0.25]),
            "age": rng.normal(60, 11, n).clip(25, 88).round().astype(int),
            **{name: rng.binomial(1, share, n) for name, share in _SHARES.items()},
        }
    )
    is_uncured = rng.random(n) < expit(_predictor(patients, "incidence"))
    hazard = rng.exponential(size=n) / np.exp(_predictor(patients, "latency"))
    relapse = np.where(is_uncured, _SCALE * hazard ** (1 / _SHAPE), np.inf)
    leaves = np.minimum(rng.uniform(60, 96, n), rng.exponential(600, n))
    patients["months"] = np.maximum(np.minimum(relapse, leaves).round(2), 0.01)
    patients["relapse"] = (relapse <= leaves).astype(int)
    patients.attrs = {"simulated": True, "truth": dict(_TRUTH), "labels": deepcopy(_LABELS)}
    return patients
