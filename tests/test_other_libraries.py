"""Another release of nutpie, or another back end of joblib, does not change a fit."""

import subprocess
import sys
from pathlib import Path

import bayescure as bc
from bayescure.bayes.kernel import bridge


def test_nutpies_private_class_is_imported_only_from_a_known_release(monkeypatch):
    bc._compat.arviz()
    import nutpie

    assert bridge._native_class() is nutpie.compile_pymc.CompiledPyMCModel
    monkeypatch.setattr(nutpie, "__version__", "0.17.0")
    assert bridge._native_class() is None
    monkeypatch.undo()
    monkeypatch.delattr(nutpie.compile_pymc, "CompiledPyMCModel")
    assert bridge._native_class() is None


def test_joblibs_multiprocessing_back_end_gives_the_serial_results():
    # In a process of its own, since this one has threads and is not safe to fork.
    code = """if True:
        import os, joblib, bayescure as bc
        from bayescure._parallel import run_tasks

        outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20)
        model = bc.MixtureCure(bc.datasets.pregnancy_cohort(300), outcome, incidence="exposed")
        options = {"variance": "bootstrap", "replicates": 20, "seed": 1, "progress": False}
        quiet = {"description": "", "n_jobs": None, "progress": False}
        with joblib.parallel_config("multiprocessing", n_jobs=2):
            forked = model.npmle(**options).covariance
            done = list(run_tasks(lambda task: (task, os.getpid()), range(40), **quiet))
        assert forked.equals(model.npmle(**options).covariance)
        assert [task for task, pid in done if pid != os.getpid()] == list(range(40))
    """
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(bc.__file__).parents[1])
