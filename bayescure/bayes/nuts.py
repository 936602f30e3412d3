"""Sampling with nutpie, from the kernel's density or from the compiled PyMC model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from bayescure import _compat
from bayescure._parallel import progress_bar
from bayescure._process import one_blas_thread
from bayescure.core.fits import Sample, library_versions
from bayescure.core.problem import Problem
from bayescure.errors import ModelError

STATISTICS = ("diverging", "energy", "logp", "depth", "n_steps", "step_size")
_PLAIN_RATES, _WHITENED_RATE = (0.95, 0.99, 0.999), 0.88
"""Acceptance rates: raised after each divergent run; and lower where the density is whitened."""
WARM_UP, SHORT_WARM_UP = 500, 150
"""A whitened density leaves little but the step size to learn, so its warm-up is short."""
_MOST_LOW_RANK = 150
"""Past so many coordinates, learning a low-rank mass matrix takes far longer than it saves."""


class Target(Protocol):
    backend: str
    whitened: bool
    """Whether it is near a standard normal, and so needs little warm-up and no short steps."""

    def nutpie_model(self, counter: np.ndarray) -> Any:
        """``counter[0]`` counts the draws made, if it can."""

    def points(self, draws: Any) -> np.ndarray:
        """The unconstrained variables, from the posterior group of nutpie's trace."""


@dataclass(frozen=True)
class Sampler:
    draws: int
    tune: int | None
    chains: int
    seed: int
    target_accept: float | None
    cores: int | None
    progress: bool


def _attempts(targets: Sequence[Target], sampler: Sampler) -> list[tuple[Target, Sampler]]:
    # Where the whitened target has diverged, the longest of the plain steps would too.
    found, plain_rates = [], _PLAIN_RATES[1:] if targets[0].whitened else _PLAIN_RATES
    for target in targets:
        rates = (_WHITENED_RATE,) if target.whitened else plain_rates
        tune = sampler.tune or (SHORT_WARM_UP if target.whitened else WARM_UP)
        found += [(target, replace(sampler, tune=tune, target_accept=rate)) for rate in rates]
    if sampler.target_accept is None:
        return found
    return [(targets[0], replace(found[0][1], target_accept=sampler.target_accept))]


def run(
    targets: Sequence[Target], sampler: Sampler
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, object]]:
    """The points, the sampler's statistics and the settings that were used.

    Unless the user fixed the acceptance rate, a run with a divergence is repeated with smaller
    steps, and on the last of the ``targets``, which assumes nothing of the posterior's shape.
    """
    for repeats, (target, used) in enumerate(_attempts(targets, sampler)):
        label = "Sampling again, with smaller steps" if repeats else "Sampling"
        total = used.chains * (used.draws + (used.tune or 0))
        with progress_bar(label, total, used.progress) as report:
            points, statistics = _run_once(target, used, report)
        if not statistics["diverging"].any():
            break
    names = ("draws", "tune", "chains", "seed", "target_accept")
    settings = {name: getattr(used, name) for name in names} | {"repeats": repeats}
    return points, statistics, settings | {"versions": library_versions()}


def _run_once(
    target: Target, sampler: Sampler, report: Callable[[int], None]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    _compat.arviz()  # Before nutpie imports it.
    import nutpie

    counter = np.zeros(1, dtype=np.int64)
    model = target.nutpie_model(counter)
    low_rank = not target.whitened and model.n_dim <= _MOST_LOW_RANK
    with one_blas_thread():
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
            **(_compat.low_rank_adaptation(nutpie.sample) if low_rank else {}),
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


def sample(problem: Problem, targets: Sequence[Target], sampler: Sampler) -> Sample:
    points, statistics, settings = run(targets, sampler)
    settings = {"method": "nuts", **settings, "backend": targets[0].backend}
    return Sample(problem, points, statistics, settings)
