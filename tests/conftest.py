import json
import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from cohorts import build, tied

import bayescure as bc
from bayescure.bayes import nuts

SHARED = Path(
    os.environ.get("BAYESCURE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)


RUN_ONCE = nuts._run_once


def pytest_addoption(parser):
    help = "add this to every sampler's seed, as another processor's round-off does in effect"
    parser.addoption("--seed-shift", type=int, default=0, help=help)
    help = "put the examples' outputs and figures in the manual"
    parser.addoption("--write-manual", action="store_true", help=help)


@pytest.fixture(scope="session", autouse=True)
def shifted_seeds(request):
    shift = request.config.getoption("--seed-shift")

    def shifted(target, sampler, report):
        return RUN_ONCE(target, replace(sampler, seed=sampler.seed + shift), report)

    with pytest.MonkeyPatch.context() as patch:
        if shift:
            patch.setattr(nuts, "_run_once", shifted)
        yield


@pytest.fixture
def unshifted_seeds(monkeypatch):
    """For a test that compares this process's draws with another's, which has no shift."""
    monkeypatch.setattr(nuts, "_run_once", RUN_ONCE)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which the project may not hold a copy of."""
    if not (SHARED / "reference.json").exists():
        reason = "needs the real data in ../shared/data (or the folder in BAYESCURE_DATA)"
        if os.environ.get("CI"):
            pytest.fail(f"In CI this test may not skip: it {reason}")
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def real(shared):
    return lambda name: pd.read_csv(shared / f"{name}.csv")


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "reference.json").read_text())


@pytest.fixture(scope="session")
def extensions(shared):
    return json.loads((shared / "reference_extensions.json").read_text())


@pytest.fixture(scope="session")
def analysis(shared):
    return json.loads((shared / "reference_analysis.json").read_text())


@pytest.fixture(scope="session")
def cohort():
    return bc.datasets.pregnancy_cohort()


@pytest.fixture(scope="session")
def model(cohort):
    outcome = bc.Outcome(time="week", event="loss", entry="entry_week", threshold=20)
    return bc.MixtureCure(cohort, outcome, incidence="exposed + age", latency="exposed")


@pytest.fixture(scope="session")
def posterior(model):
    return model.fit(seed=1, progress=False)


@pytest.fixture(scope="session")
def estimate(model):
    return model.npmle()


@pytest.fixture(scope="session")
def real_model(real):
    """The model of an entry in reference.json, by the name of its data."""
    abortion = bc.Outcome("exit", "cause", event_value=3, entry="entry", threshold=20)
    known = {
        "abortion": (abortion, "group"),
        "e1684": (bc.Outcome("FAILTIME", "FAILCENS"), "TRT + SEX + AGE"),
        "bmt": (bc.Outcome("Time", "Status"), "TRT"),
        "hemophilia": (bc.Outcome(lower="L", upper="R"), "Low + Medium + High"),
        "hou_sim_n1000": (bc.Outcome("time", "event", entry="entry", threshold=20), "Z1 + Z2"),
    }

    def make(name, family="mixture", **options):
        outcome, formula = known[name]
        # The references take abortion's whole weeks as exact.
        with tied() if name == "abortion" else nullcontext():
            return build(family, real(name), outcome, formula, **options)

    return make
