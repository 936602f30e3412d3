"""What the questions cost beside the fit, and how far their answers are from the exact sums."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import bayescure as bc
from bayescure.errors import collecting
from bayescure.results.estimands import population
from benchmarks.cohorts import OUTCOME, continuous
from benchmarks.measure import Rows, alone, peak_megabytes, timed, verdict

QUESTIONS: dict[str, Callable[[Any], bc.Table]] = {
    "risk": lambda fit: fit.contrast("x", time=5),
    "curve at 50 times": lambda fit: fit.standardised(np.linspace(0.2, 10, 50)),
    "RMST": lambda fit: fit.contrast("x", time=8, estimand="rmst"),
    "mean survival": lambda fit: fit.contrast("x", time=30, estimand="mean_survival"),
}
_MOST_EXACT, _MOST_LOO = 10_000, 10_000


def _fit(rows: int, method: str = "nuts") -> tuple[float, Any]:
    """With compilation left out."""

    def fit(data: Any) -> Any:
        model = bc.MixtureCure(data, OUTCOME, incidence="x + u + v", latency="x + u + v")
        return model.fit(method=method, seed=1, progress=False)

    with collecting():
        fit(continuous(1000)).loo(refit=False)
    return timed(partial(fit, continuous(rows)), 3 if rows < 10_000 else 1)


def _gap(question: Callable[[Any], bc.Table], fit: Any, found: bc.Table) -> float:
    with mock.patch.object(population, "_QUICK", np.inf):
        exact = question(fit)
    columns = ["estimate", "lower", "upper"]
    return float((found[columns] - exact[columns]).abs().div(exact["se"], axis=0).max(axis=None))


def _costs(rows: int) -> dict[str, str]:
    seconds, fit = _fit(rows)
    shares, gaps = {}, []
    for name, question in QUESTIONS.items():
        spent, found = timed(partial(question, fit), 3 if rows < 10_000 else 1)
        shares[name] = spent / seconds
        # The exact sums of the longer questions would take many minutes on a large cohort.
        if rows < _MOST_EXACT or name == "risk":
            gaps.append(_gap(question, fit, found))
    if rows <= _MOST_LOO:
        with collecting():
            shares["loo"] = timed(partial(fit.loo, refit=False))[0] / seconds
    row = {"rows": f"{rows:,}", "fit, seconds": f"{seconds:.1f}"}
    row |= {name: f"{shares[name]:.2f}" if name in shares else "" for name in (*QUESTIONS, "loo")}
    met = max(shares.values()) <= 1 and max(gaps) <= 0.02
    return row | {"gap, SDs": f"{max(gaps):.3f}", "target": verdict("1 fit, 0.02 SDs", met)}


def _million() -> dict[str, str]:
    seconds, fit = _fit(1_000_000, "laplace")
    spent, memory = timed(partial(QUESTIONS["risk"], fit))[0], peak_megabytes()
    return {
        "Laplace fit, seconds": f"{seconds:.0f}",
        "risk contrast, seconds": f"{spent:.0f}",
        "peak MB": f"{memory:.0f}",
        "target": verdict("1 fit, 2 GB", spent <= seconds and memory < 2000),
    }


def against_the_fit() -> Rows:
    return [alone(_costs, rows) for rows in (1000, 10_000, 100_000)]


def at_a_million() -> Rows:
    return [alone(_million)]
