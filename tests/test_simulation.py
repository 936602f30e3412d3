"""The papers' designs, the study runner, and running on a Dask cluster."""

import dataclasses
import os

import joblib
import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, build, trial
from distributed import Client, LocalCluster

import bayescure as bc
from bayescure import simulation
from bayescure.bayes.kernel import density


def censored(cohort):
    return ((cohort["event"] == 0) & (cohort["time"] < 20)).mean()


def test_the_designs_have_the_published_shares():
    for truncation, latest in {0.1: 6.7, 0.2: 12.6}.items():
        cohort = simulation.hou(50_000, truncation=truncation).simulate()
        assert cohort["entry"].max() == pytest.approx(latest, abs=0.2)
        assert censored(cohort) == pytest.approx(0.2, abs=0.01)
    assert censored(simulation.piao(50_000, censoring=0.3).simulate()) == pytest.approx(
        0.3, abs=0.01
    )
    assert censored(simulation.piao(censoring=0).simulate()) == 0


@pytest.mark.parametrize(
    "design",
    [
        simulation.hou(20_000),
        simulation.piao(5000, entry="weibull", centred=True),
        simulation.liu(5000, spacing=0.5, length=5),
        simulation.wu(5000, truncation="heavy"),
    ],
    ids=lambda design: design.name,
)
def test_each_design_states_its_own_truth(design):
    method = "mle" if design.name.startswith("wu") else "npmle"
    found = simulation.study(design, method, replicates=2, progress=False).table
    assert len(found) == len(design.truth)
    assert (found["bias"].abs() < 3 * found["mean_se"] / np.sqrt(2)).all()


def normal_mean(cohort, _):
    mean = cohort["y"].mean()
    row = {"estimate": mean + 0.5, "se": 0.5, "lower": mean - 0.5, "upper": mean + 0.5}
    return pd.DataFrame(row, ["mean"])


NORMAL = simulation.Design("normal", lambda rng: {"y": rng.normal(size=4)}, print, {"mean": 0.0})


def test_the_measures_match_a_case_with_known_answers():
    found = simulation.study(NORMAL, normal_mean, replicates=600, progress=False).table.iloc[0]
    assert abs(found["bias"] - 0.5) < 3 * found["bias_mcse"]
    assert abs(found["sd"] - 0.5) < 3 * found["sd_mcse"]
    assert abs(found["coverage"] - 0.6827) < 3 * found["coverage_mcse"]
    errors = found[["bias_mcse", "sd_mcse", "coverage_mcse"]] * np.sqrt(600)
    np.testing.assert_allclose(errors, [0.5, 0.5 / np.sqrt(2), 0.465], rtol=0.15)
    assert found[["mean_se", "width", "fits", "failures"]].tolist() == pytest.approx(
        [0.5, 1, 600, 0]
    )


def test_failures_are_counted_and_not_redrawn():
    with pytest.warns(bc.CureWarning, match=r"\d+ fits by npmle failed"):
        found = simulation.study(simulation.hou(25), replicates=20, progress=False)
    failed = found.runs.query("failure != ''")
    assert 0 < len(failed) == found.table["failures"].iloc[0] == 20 - found.table["fits"].iloc[0]
    assert not set(failed["replicate"]) & set(found.estimates["replicate"])


def test_results_do_not_depend_on_the_workers():
    one, two = (
        simulation.study(simulation.hou(500), replicates=6, n_jobs=n, progress=False)
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.estimates, two.estimates, check_exact=True)


def test_an_interrupted_study_resumes(tmp_path):
    calls, path = [], tmp_path / "study.jsonl"

    def estimator(cohort, seed):
        calls.append(seed)
        if len(calls) == 7:
            raise KeyboardInterrupt
        return normal_mean(cohort, seed)

    with pytest.raises(KeyboardInterrupt):
        simulation.study(NORMAL, estimator, replicates=10, checkpoint=path)
    path.write_bytes(path.read_bytes() + b'{"estimator": {"val')
    resumed = simulation.study(NORMAL, estimator, replicates=10, checkpoint=path)
    assert len(calls) == 7 + 1 + 4  # The first replicate is repeated, as a check.
    assert resumed.table.equals(simulation.study(NORMAL, normal_mean, replicates=10).table)
    kept, other = path.read_bytes(), dataclasses.replace(NORMAL, generate=lambda rng: {"y": [1]})
    for design, seed in [(NORMAL, 1), (other, 0)]:
        with pytest.raises(bc.ModelError, match="Name another file"):
            simulation.study(design, estimator, replicates=10, seed=seed, checkpoint=path)
    assert path.read_bytes() == kept


@pytest.mark.slow
@pytest.mark.usefixtures("unshifted_seeds")
def test_a_dask_cluster_gives_the_same_results_and_each_worker_compiles_once(posterior):
    design = simulation.Design(
        "pregnancies",
        lambda rng: bc.datasets.pregnancy_cohort(seed=int(rng.integers(1000))),
        bc.MixtureCure._of(posterior._problem).with_data,
        {"incidence:exposed": 0.8},
    )
    model = build("mixture", trial(300), TIMES)

    def everything(n_jobs):
        options = {"n_jobs": n_jobs, "progress": False}
        return (
            simulation.study(design, "nuts", replicates=4, **options).estimates,
            model.npmle(variance="bootstrap", replicates=8, seed=1, **options).covariance,
            bc.prior_sensitivity(posterior, ["vague", "sceptical"], **options).table,
        )

    def compilations():
        return os.getpid(), density.kernel.cache_info()

    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        with joblib.parallel_config("dask"):
            remote = everything(None)
        workers = dict(client.run(compilations).values())
    for found, wanted in zip(remote, everything(1), strict=True):
        pd.testing.assert_frame_equal(found, wanted)
    assert os.getpid() not in workers
    assert [info.misses for info in workers.values()] == [1, 1]
    assert sum(info.hits for info in workers.values()) >= 4  # Six fits share the two.
