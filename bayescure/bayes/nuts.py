"""Sampling with nutpie, from the kernel's density or from the compiled PyMC model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from bayescure import _compat
from bayescure._parallel import progress_bar
from bayescure.core.fits import Sample, library_versions
from bayescure.core.problem import Problem
from bayescure.errors import ModelError

STATISTICS = ("diverging", "energy", "logp", "depth", "n_steps", "step_size")
_ACCEPTANCE_LADDER = (0.95, 0.99, 0.999)


class Target(Protocol):
    backend: str

    def nutpie_model(self, counter: np.ndarray) -> Any:
        """``counter[0]`` counts the draws made, if it can."""

    def points(self, draws: Any) -> np.ndarray:
        """The unconstrained variables, from the posterior group of nutpie's trace."""


@dataclass(frozen=True)
class Sampler:
    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float | None
    cores: int | None
    progress: bool


def run(target: Target, sampler: Sampler) -> tuple[np.ndarray, dict[str, np.ndarray], float]:
    """The points, the sampler's statistics and the target acceptance rate that was used.

    Unless the user fixed that rate, a run with a divergence is repeated with smaller steps.
    """
    rates = _ACCEPTANCE_LADDER if sampler.target_accept is None else (sampler.target_accept,)
    for rate in rates:
        label = "Sampling" if rate == rates[0] else "Sampling again, with smaller steps"
        total = sampler.chains * (sampler.draws + sampler.tune)
        with progress_bar(label, total, sampler.progress) as report:
            points, statistics = _run_once(target, replace(sampler, target_accept=rate), report)
        if not statistics["diverging"].any():
            break
    return points, statistics, rate


def _run_once(
    target: Target, sampler: Sampler, report: Callable[[int], None]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    _compat.arviz()  # Before nutpie imports it.
    import nutpie

    counter = np.zeros(1, dtype=np.int64)
    model = target.nutpie_model(counter)
    with threadpool_limits(1):
        # Not blocking, because nutpie would answer Ctrl-C with a partial trace and no error.
        running = nutpie.sample(
            model,
            draws=sampler.draws,
            tune=sampler.tune,
            chains=sampler.chains,
            cores=sampler.cores,
            seed=sampler.seed,
            target_accept=sampler.target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            **_compat.low_rank_adaptation(nutpie.sample),
        )
        try:
            while True:
                try:
                    trace = running.wait(timeout=0.2)
                    break
                except TimeoutError:
                    report(int(counter[0]))
        except KeyboardInterrupt:
            running.cancel()
            raise
        except RuntimeError as error:
            raise ModelError(
                f"The sampler failed ({str(error).splitlines()[0]}). Check for extreme covariate "
                "values, and for priors that rule out the data."
            ) from error
    statistics = {name: np.asarray(trace["sample_stats"][name]) for name in STATISTICS}
    return target.points(trace["posterior"]), statistics


def settings_of(sampler: Sampler, method: str, rate: float) -> dict[str, object]:
    sizes = {"draws": sampler.draws, "tune": sampler.tune, "chains": sampler.chains}
    used = {"seed": sampler.seed, "target_accept": rate, "versions": library_versions()}
    return {"method": method, **sizes, **used}


def sample(problem: Problem, target: Target, sampler: Sampler) -> Sample:
    points, statistics, rate = run(target, sampler)
    settings = settings_of(sampler, "nuts", rate) | {"backend": target.backend}
    return Sample(problem, points, statistics, settings)
