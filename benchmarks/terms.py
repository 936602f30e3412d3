"""What each kind of term costs, beside a plain fit and beside PyMC; and what scoring costs."""

from functools import partial
from typing import Any

import numpy as np

import bayescure as bc
from bayescure.errors import collecting
from benchmarks.cohorts import OUTCOME, continuous
from benchmarks.measure import Rows, alone, timed, verdict

_PLAIN = "x + u + v"
_SHRUNK = {"incidence": bc.Prior.horseshoe(expected=2), "incidence:x": bc.Prior("Normal", sigma=1)}
_MODELS: dict[str, dict[str, Any]] = {
    "Two smooths": {"incidence": "x + s(u) + s(v)"},
    "Random slopes, 20 groups": {"incidence": f"{_PLAIN} + (1 + x | site)"},
    "An offset": {"incidence": "x + u + offset(v)"},
    "A horseshoe on 22 columns": {"incidence": f"{_PLAIN} + starts_with('g')", "priors": _SHRUNK},
}


def _cohort(rows: int) -> Any:
    rng = np.random.default_rng(1)
    noise = {f"g{k}": rng.normal(size=rows) for k in range(20)}
    return continuous(rows).assign(site=rng.integers(20, size=rows), **noise)


def _fit(data: Any, arguments: dict[str, Any], **options: Any) -> Any:
    with collecting():
        model = bc.MixtureCure(data, OUTCOME, latency="x", **arguments)
        return model.fit(seed=1, progress=False, **options)


def _speed(arguments: dict[str, Any], backend: str, repeats: int) -> tuple[float, float]:
    """The seconds, and the worst coefficient's effective draws a second. The caches are warm."""
    fit = partial(_fit, _cohort(1000), arguments, backend=backend)
    fit(draws=10, tune=10, chains=1)
    seconds, posterior = timed(fit, repeats)
    return seconds, float(posterior.summary()["ess_bulk"].min()) / seconds


def _against_pymc(name: str) -> dict[str, str]:
    plain = _speed({"incidence": _PLAIN}, "kernel", 3)[0]
    seconds, ours = _speed(_MODELS[name], "kernel", 3)
    theirs = _speed(_MODELS[name], "pymc", 1)[1]
    return {
        "term": name,
        "seconds": f"{seconds:.1f}",
        "in plain fits": f"{seconds / plain:.1f}",
        "ESS per second": f"{ours:.0f}",
        "through PyMC": f"{theirs:.0f}",
        "target": verdict("5 times PyMC's", ours >= 5 * theirs),
    }


def _scoring() -> dict[str, str]:
    _fit(_cohort(1000), {"incidence": _PLAIN})
    fitting, fit = timed(partial(_fit, _cohort(100_000), {"incidence": _PLAIN}))
    with collecting():
        scoring = timed(partial(bc.accuracy, fit, [1, 3, 5]))[0]
    return {
        "fit, seconds": f"{fitting:.1f}",
        "accuracy, seconds": f"{scoring:.1f}",
        "target": verdict("1 fit", scoring < fitting),
    }


def against_pymc() -> Rows:
    return [alone(_against_pymc, name) for name in _MODELS]


def scoring() -> Rows:
    return [alone(_scoring)]
