"""A full disk, a bad cache or another library's release costs time, and never a fit."""

import errno
import gc
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import bayescure as bc
from bayescure._files import replacing
from bayescure.bayes.kernel import bridge, code_cache, elementary, primitives

resource = pytest.importorskip("resource")


@contextmanager
def full_disk(room):
    """No file can grow beyond ``room`` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_is_one_error_that_names_the_file(tmp_path):
    (path := tmp_path / "page").write_text("earlier")
    with pytest.raises(OSError) as caught, full_disk(100), replacing(path) as temporary:
        temporary.write_bytes(bytes(1000))
    assert caught.value.errno == errno.EFBIG and f"Cannot write {path}: " in str(caught.value)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_fit_that_met_a_full_disk_can_be_saved_elsewhere(tmp_path, estimate):
    estimate.save(tmp_path / "first.nc")
    size = (tmp_path / "first.nc").stat().st_size
    for room in (0, size // 2, size - 1):
        with pytest.raises(OSError, match=r"Cannot write .*full\.nc"), full_disk(room):
            estimate.save(tmp_path / "full.nc")
        gc.collect()  # HDF5 crashes here, if it holds a file that it failed to write.
    estimate.save(tmp_path / "other.nc")
    assert bc.load(tmp_path / "other.nc").summary().equals(estimate.summary())
    assert sorted(file.name for file in tmp_path.iterdir()) == ["first.nc", "other.nc"]


def double(x):
    return 2 * x


def run_compiled():
    """Compile afresh, as a new process would, and say whether the cache was used."""
    function = elementary.compiled(double)
    callback = elementary.callback("int64(int64)")(double)
    assert (function(1.5), callback.ctypes(4)) == (3, 8)
    return [sum(function.stats.cache_hits.values()), callback.cache_hits]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCURE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


DAMAGE = {
    "emptied": lambda code, other: b"",
    "cut": lambda code, other: code[: len(code) // 2],
    "one bit": lambda code, other: code[:900] + bytes([code[900] ^ 1]) + code[901:],
    "swapped": lambda code, other: other,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_compiled_again_and_mended(cache, damage):
    assert run_compiled() == [0, 0]
    files = sorted(cache.iterdir())
    first, second = (file.read_bytes() for file in files)
    files[0].write_bytes(DAMAGE[damage](first, second))
    files[1].write_bytes(DAMAGE[damage](second, first))
    assert (run_compiled(), run_compiled()) == ([0, 0], [1, 1])


def test_code_from_another_build_is_not_used(cache, monkeypatch):
    run_compiled()
    monkeypatch.setattr(code_cache, "_BUILD", "another release")
    assert run_compiled() == [0, 0]


def test_a_full_or_unwritable_cache_is_done_without(cache):
    with full_disk(100):
        assert run_compiled() == [0, 0]
    assert not list(cache.iterdir())
    cache.rmdir()
    cache.write_text("Unlike permissions, a file in the folder's place stops root too.")
    assert (run_compiled(), run_compiled()) == ([0, 0], [0, 0])


def test_the_packages_own_functions_are_cached_outside_it(cache):
    assert elementary.compiled(primitives.zeros.py_func)(3).tolist() == [0, 0, 0]
    assert len(list(cache.iterdir())) == 1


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
