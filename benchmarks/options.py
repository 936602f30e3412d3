"""What the models' options cost. Each case runs in a process of its own."""

import numpy as np

import bayescure as bc
from bayescure.errors import collecting
from bayescure.simulation import hou
from benchmarks.measure import Rows, alone, peak_megabytes, timed, verdict

_QUIET = {"seed": 1, "progress": False}
Result = tuple[str, str]


def _backends() -> Result:
    design, seconds = hou(1000), {}
    for backend in ("pymc", "kernel"):
        models = (design.model(design.simulate(seed)) for seed in (1, 1))
        seconds[backend] = [timed(lambda: m.fit(backend=backend, **_QUIET))[0] for m in models]  # noqa: B023
    return "; ".join(f"{name} {a:.1f} s, then {b:.1f} s" for name, (a, b) in seconds.items()), ""


def _two_causes() -> Result:
    cohort = bc.datasets.pregnancy_cohort(5000, terminations=True)
    outcome = bc.Outcome("week", "cause", event_value="loss", entry="entry_week", threshold=20)
    loss = bc.MixtureCure(cohort, outcome, incidence="exposed + age", latency="exposed")
    both = bc.CompetingRisks({"loss": loss, "termination": loss.with_event("termination")})
    both.fit(**_QUIET)
    women, weeks = {"exposed": [0, 1], "age": 30}, np.arange(5, 21)
    one = timed(lambda: loss.fit(**_QUIET), 3)[0]
    two = timed(lambda: both.fit(**_QUIET).cumulative_incidence(women, weeks), 3)[0]
    return f"{two:.1f} s, against {one:.1f} s for one", verdict("2.5 times", two <= 2.5 * one)


def _histories() -> Result:
    cohort = bc.datasets.pregnancy_cohort(850_000, late_exposure=True)
    outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20, id="id")
    rows = bc.split_at(cohort, outcome, exposed="exposure_week")
    assert len(rows) >= 1_000_000
    seconds, _ = timed(
        lambda: bc.PromotionTimeCure(rows, outcome, risk="exposed + age").npmle().summary()
    )
    memory = peak_megabytes()
    return f"{len(rows):,} rows: {seconds:.1f} s, {memory:.0f} MB", verdict("2 GB", memory < 2000)


def _seven_laws() -> Result:
    from SurvSet.data import SurvLoader

    trial = SurvLoader().load_dataset(ds_name="e1684")["df"].astype({"fac_trt": int})
    model = bc.MixtureCure(
        trial, bc.Outcome("time", "event"), incidence="fac_trt", latency="fac_trt"
    )
    laws = bc.Exponential, bc.Weibull, bc.Gompertz, bc.Gamma, bc.LogNormal, bc.LogLogistic
    seconds, _ = timed(
        lambda: bc.compare(
            [model.with_baseline(law()).mle() for law in (*laws, bc.GeneralisedGamma)]
        )
    )
    return f"{seconds:.2f} s", verdict("2 s", seconds < 2)


def _against_lifelines() -> Result:
    from lifelines import WeibullAFTFitter

    cohort = bc.datasets.registry_cohort(100_000)[["years", "died", "age", "advanced"]]
    terms = dict.fromkeys(("incidence", "latency"), "age + advanced")
    outcome = bc.Outcome("years", "died")
    ours, theirs = (
        timed(job, 3)[0]
        for job in (
            lambda: bc.MixtureCure(cohort, outcome, **terms, baseline=bc.Weibull()).mle().summary(),
            lambda: WeibullAFTFitter().fit(cohort, "years", "died").summary,
        )
    )
    return f"{ours:.2f} s, against {theirs:.2f} s", verdict("faster", ours < theirs)


def _registry(size: int) -> bc.MixtureCure:
    table = bc.LifeTable(bc.datasets.life_table(), date="diagnosed")
    return bc.MixtureCure(
        bc.datasets.registry_cohort(size),
        bc.Outcome("years", "died"),
        incidence="age + advanced",
        latency="advanced",
        baseline=bc.Weibull(),
        background_hazard=table,
    )


def _matching() -> Result:
    simulating = timed(lambda: bc.datasets.registry_cohort(1_000_000))[0]
    making, model = timed(lambda: _registry(1_000_000))
    making, fitting = making - simulating, timed(model.mle)[0]
    return f"{making:.1f} s, against {fitting:.1f} s", verdict("less", making < fitting)


def _mean_survival() -> Result:
    posterior = _registry(10_000).fit(**_QUIET)
    seconds, memory = timed(posterior.mean_survival)[0], peak_megabytes()
    return f"{seconds:.0f} s, {memory:.0f} MB", verdict("2 GB", memory < 2000)


_CASES = {
    "A first fit with empty caches and a second, by each backend, 1,000 rows": _backends,
    "Two causes with their incidences, 5,000 rows": _two_causes,
    "The NPMLE with time-varying covariates": _histories,
    "Seven distributions by `mle` on the real E1684 trial, compared": _seven_laws,
    "A Weibull mixture by `mle`, against lifelines' Weibull AFT, 100,000 rows": _against_lifelines,
    "Making a model of a million rows with a life table, against its `mle`": _matching,
    "Mean survival of 10,000 subjects over 4,000 draws": _mean_survival,
}


def _quietly(name: str) -> Result:
    with collecting():
        return _CASES[name]()


def costs() -> Rows:
    results = {name: alone(_quietly, name, cold=case is _backends) for name, case in _CASES.items()}
    return [{"case": name, "result": a, "target": b} for name, (a, b) in results.items()]
