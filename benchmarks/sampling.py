"""The sampler against the same model written plainly in PyMC, and Laplace against the sampler."""

from functools import partial
from typing import Any

import numpy as np

import bayescure as bc
from bayescure._compat import arviz
from bayescure.errors import collecting
from bayescure.simulation import hou
from benchmarks.cohorts import OUTCOME, continuous
from benchmarks.measure import Rows, alone, peak_megabytes, timed, verdict

Run = tuple[float, float, int, np.ndarray]
"""Wall seconds, the smallest bulk ESS of a coefficient, the divergences and the slopes' means."""

_OTHER_SCALES = (0.5, 0.7, 2.0)


def _run(seconds: float, divergences: int, draws: np.ndarray) -> Run:
    ess = min(float(arviz().ess(chains)) for chains in np.moveaxis(draws, -1, 0))
    return seconds, ess, divergences, draws[..., 1:].mean(axis=(0, 1))


def _ours(n: int) -> list[Run]:
    cohort = continuous(n)

    def fit(scale: float, seed: int) -> Any:
        sigmas = {"x": 2.5, "u": 1.25 / cohort["u"].std()}
        priors = {
            f"{part}:{name}": bc.Prior("Normal", sigma=scale * sigma)
            for part in ("incidence", "latency")
            for name, sigma in sigmas.items()
        }
        parts = {"incidence": "x + u", "latency": "x + u", "baseline": bc.Weibull()}
        with collecting():  # The table counts the divergences.
            model = bc.MixtureCure(cohort, OUTCOME, **parts, priors=priors)
            return model.fit(seed=seed, progress=False)

    runs = []
    for seed, scale in enumerate((1.0, *_OTHER_SCALES)):
        seconds, posterior = timed(partial(fit, scale, seed))
        runs.append(_run(seconds, posterior.divergences, posterior.coefficient_draws().to_numpy()))
    return runs


def _plain(n: int, rebuild: bool) -> list[Run]:
    """Without ``rebuild``, only sampling is timed."""
    arviz()
    import nutpie

    from benchmarks.plain_pymc import plain_model

    cohort, runs = continuous(n), []
    kept = None if rebuild else nutpie.compile_pymc_model(plain_model(cohort))

    def fit(scale: float, seed: int) -> Any:
        compiled = kept or nutpie.compile_pymc_model(plain_model(cohort, scale))
        sizes = {"draws": 1000, "chains": 4}  # The rest are nutpie's defaults.
        return nutpie.sample(compiled, **sizes, seed=seed, progress_bar=False)

    for seed, scale in enumerate((1.0, _OTHER_SCALES[0]) if rebuild else (1.0,)):
        seconds, result = timed(partial(fit, scale, seed))
        trace, divergences = result["posterior"], int(result["sample_stats"]["diverging"].sum())
        slopes = [
            trace[part].to_numpy() / [1, cohort["u"].std()] for part in ("incidence", "latency")
        ]
        intercept = trace["intercept"].to_numpy() - slopes[0] @ cohort[["x", "u"]].mean().to_numpy()
        runs.append(_run(seconds, divergences, np.dstack([intercept, *slopes])))
    return runs


def against_plain_pymc() -> Rows:
    ours, plain = alone(_ours, 1000, cold=True), alone(_plain, 1000, True, cold=True)
    np.testing.assert_allclose(ours[0][3], plain[0][3], atol=0.02, err_msg="Not the same model")
    large = alone(_plain, 10_000, False)
    cases = [
        ("first fit, empty caches, 1,000 rows", ours[:1], plain[:1]),
        ("refit with other priors, 1,000 rows", ours[1:], plain[1:]),
        ("sampling alone, 10,000 rows", alone(_ours, 10_000)[1:], large),
    ]
    rows = []
    for name, *both in cases:
        (a, b, e), (c, d, f) = (np.mean([run[:3] for run in runs], axis=0) for runs in both)
        rows.append(
            {
                "case": name,
                "bayescure": f"{b:.0f} in {a:.1f} s, {e:.0f} divergent",
                "plain PyMC": f"{d:.0f} in {c:.1f} s, {f:.0f} divergent",
                "ratio of ESS per second": f"{b / a / (d / c):.1f}",
            }
        )
    return rows


def _default(n: int) -> tuple[float, float, int]:
    design, small = hou(n), hou(1000)
    small.model(small.simulate(1)).fit(seed=1, progress=False)
    cohort = design.simulate(1)
    seconds, fit = timed(lambda: design.model(cohort).fit(seed=1, progress=False), 3)
    return seconds, peak_megabytes(), fit.settings["repeats"]


def by_size() -> Rows:
    rows, before = [], None
    for n in (1000, 10_000, 100_000):
        seconds, memory, repeats = alone(_default, n)
        row = {"rows": f"{n:,}", "seconds": f"{seconds:.1f}", "peak MB": f"{memory:.0f}"}
        row |= {"repeats": repeats, "times the last": "", "target": ""}
        if before:
            row["times the last"] = f"{seconds / before:.1f}"
            row["target"] = verdict("11 times, 1 GB", seconds <= 11 * before and memory < 1000)
        rows.append(row)
        before = seconds
    return rows


def _laplace(n: int) -> tuple[float, float, float]:
    design = hou(n)
    cohort = design.simulate(1)
    seconds, fit = timed(lambda: design.model(cohort).fit(method="laplace", seed=1, progress=False))
    fit.summary()
    return seconds, peak_megabytes(), fit.settings["k_hat"]


def laplace_against_nuts() -> Rows:
    seconds, memory, k_hat = alone(_laplace, 100_000, cold=True)
    design = hou(10_000)
    model = design.model(design.simulate(1))
    # Long runs, so that Monte Carlo error is a small part of the tenth of an SD.
    laplace, nuts = (
        model.fit(method=method, draws=5000, seed=1, progress=False).summary()
        for method in ("laplace", "nuts")
    )
    gaps = (laplace - nuts)[["estimate", "lower", "upper"]].abs().div(nuts["se"], axis=0).max()
    return [
        {
            "case": "100,000 rows, empty caches",
            "result": f"{seconds:.0f} s, {memory:.0f} MB, k-hat {k_hat:.2f}",
            "target": verdict("60 s, 2 GB", seconds < 60 and memory < 2000),
        },
        {
            "case": "10,000 rows, largest gap from NUTS in posterior SDs",
            "result": f"medians {gaps['estimate']:.3f}, interval ends {gaps.iloc[1:].max():.3f}",
            "target": verdict("0.1", gaps.max() < 0.1),
        },
    ]
