"""Every difference between the two supported stacks.

Python 3.12 and later get ArviZ 1, whose results are `xarray.DataTree`; Python 3.11 gets ArviZ
0.23 and an older nutpie. When 3.11 is dropped, delete the second branch of each function.
"""

from __future__ import annotations

import dataclasses
import inspect
import threading
from functools import cache
from typing import Any

import numpy as np

from bayescure._process import ignoring

_DIAGNOSING = threading.Lock()


@cache
def arviz() -> Any:
    """ArviZ, imported on first use because that takes a second or two."""
    # Version 0.23 announces version 1 on import, which says nothing about the user's fit.
    with ignoring(FutureWarning, message=r"\s*ArviZ is undergoing"):
        import arviz

    return arviz


def pymc() -> Any:
    arviz()  # Before PyMC imports it.
    import pymc

    return pymc


def interpreted() -> Any:
    """PyTensor's mode for a graph that is evaluated too seldom to repay compiling."""
    from pytensor.compile.mode import Mode

    # Merged sums can have more terms than a NumPy function takes.
    return Mode("py", "fast_compile").excluding("local_add_canonizer", "local_mul_canonizer")


def fresh_generator() -> Any:
    """A PyTensor random generator of its own."""
    import pytensor

    make = getattr(pytensor.tensor.random, "shared_rng", None)
    return make(seed=None) if make else pytensor.shared(np.random.default_rng())


def uniform(size: Any, rng: Any) -> tuple[Any, Any]:
    """The generator's next state, and symbolic draws between 0 and 1."""
    from pytensor.tensor import random

    if hasattr(random, "shared_rng"):
        return random.uniform(size=size, rng=rng, return_next_rng=True)  # type: ignore[call-arg]
    return tuple(random.uniform(size=size, rng=rng).owner.outputs)


def _is_new() -> bool:
    return not arviz().__version__.startswith("0.")


def inference_data(groups: dict[str, Any]) -> Any:
    """Datasets by group name, as the container that the installed ArviZ takes."""
    if _is_new():
        import xarray

        return xarray.DataTree.from_dict(groups)
    return arviz().InferenceData(**groups)


def diagnostics(chains: np.ndarray, several: np.ndarray) -> tuple[float, float, float]:
    """R-hat of ``several`` chains, and the bulk and tail effective sample sizes of ``chains``."""
    az = arviz()
    # ArviZ ignores every warning meanwhile, and two threads at once would make that last.
    with _DIAGNOSING:
        return az.rhat(several), az.ess(chains), az.ess(chains, method="tail", prob=(0.05, 0.95))


def pareto_smooth(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed log importance weights, and k-hat."""
    if _is_new():
        from arviz_stats.base import array_stats

        # This one takes log-likelihoods to be left out, which are minus the log weights.
        smoothed, k_hat = array_stats.psislw(-log_weights)
    else:
        smoothed, k_hat = arviz().psislw(log_weights)
    return np.asarray(smoothed), float(k_hat)


def power_scaling(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """ArviZ's sensitivity of (chains, draws, quantities) to a power of a prior or likelihood."""
    if _is_new():
        from arviz_stats.base import array_stats

        powers = 0.99, 1.01
        smoothed = (pareto_smooth((power - 1) * log_density.ravel())[0] for power in powers)
        down, up = (np.exp(logs).reshape(log_density.shape) for logs in smoothed)
        each = np.moveaxis(draws, -1, 0)
        return np.array([array_stats.power_scale_sense(one, down, up, *powers) for one in each])
    idata = arviz().from_dict({"value": draws}, log_likelihood={"total": log_density[..., None]})
    return np.asarray(arviz().psens(idata, component="likelihood")["value"])


def loo(idata: Any, efficiency: float | None = None) -> Any:
    """ArviZ's pointwise LOO, on the log scale whatever the user's ``ic_scale`` is."""
    scale = {} if _is_new() else {"scale": "log"}
    return arviz().loo(idata, pointwise=True, reff=efficiency, **scale)


def relative_efficiency(posterior: Any) -> float:
    """As ArviZ's LOO takes it: the variables' mean effective sample size, over the draws."""
    import xarray

    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    if chains == 1:
        return 1.0
    each = [values.to_numpy().reshape(chains, draws, -1) for values in posterior.values()]
    together = xarray.Dataset({"all": (("chain", "draw", "variable"), np.dstack(each))})
    with _DIAGNOSING:
        return float(arviz().ess(together, method="mean")["all"].mean()) / (chains * draws)


def pareto_tail(draws: int, efficiency: float) -> int:
    """How many of the largest importance ratios ArviZ smooths."""
    short, long = 3 * np.sqrt(draws / efficiency), draws / 5
    if _is_new():
        return int(short if draws * efficiency > 225 else long)
    return int(np.ceil(min(short, long)))


def with_loo_terms(
    result: Any, elpd: np.ndarray, effective: float, k_hat: np.ndarray, warning: bool
) -> Any:
    """A LOO result changed to hold these subjects."""
    import xarray

    coords = {"subject": np.arange(len(elpd))}
    each, k = (xarray.DataArray(values, coords, "subject") for values in (elpd, k_hat))
    shared = {"se": float(np.sqrt(len(elpd) * elpd.var())), "n_data_points": len(elpd)}
    shared |= {"warning": warning}
    if _is_new():
        own = {"elpd": float(elpd.sum()), "p": effective, "elpd_i": each, "log_weights": None}
        return dataclasses.replace(result, pareto_k=k, **shared, **own)
    values = dict(result) | shared | {"elpd_loo": float(elpd.sum()), "p_loo": effective}
    values |= {"loo_i": each, "pareto_k": k}
    return type(result)(data=list(values.values()), index=list(values))


def loo_terms(result: Any) -> tuple[np.ndarray, float, np.ndarray]:
    """From ArviZ's LOO: each subject's elpd, the effective parameters, each subject's k-hat."""
    elpd, effective = (result.elpd_i, result.p) if _is_new() else (result.loo_i, result.p_loo)
    return np.asarray(elpd), float(effective), np.asarray(result.pareto_k)


def low_rank_adaptation(sample: Any) -> dict[str, Any]:
    """The argument that makes ``nutpie.sample`` learn the posterior's main correlations."""
    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
