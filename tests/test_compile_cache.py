"""A damaged or untrusted compile cache, or another release of Numba, costs only time."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from disks import contents, full_disk
from numba.core import caching

import bayescure as bc
from bayescure.bayes.kernel import code_cache, code_files, elementary, primitives
from bayescure.errors import collecting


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
    # Under a newer Numba, these tests show whether it can be added to the known ones.
    monkeypatch.setattr(code_cache, "_KNOWN_NUMBA", ((0, 0), (9, 0)))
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


class Planted:
    """Unpickling it makes a folder."""

    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return os.makedirs, (str(self.marker), 0o700, True)


@pytest.mark.parametrize("fault", ["open folder", "group's folder", "open file", "other owner"])
def test_code_that_someone_else_could_have_written_is_not_run(cache, monkeypatch, fault):
    run_compiled()
    for file in cache.iterdir():
        code_files.write(file.name, pickle.dumps(Planted(cache.parent / "ran")))
        file.chmod(0o666 if fault == "open file" else 0o600)
    cache.chmod({"open folder": 0o1777, "group's folder": 0o770}.get(fault, 0o700))
    if fault == "other owner":
        monkeypatch.setattr(os, "geteuid", lambda: cache.stat().st_uid + 1)
    before = contents(cache)
    with collecting() as notes:
        assert run_compiled() == [0, 0]
    assert not (cache.parent / "ran").exists()
    assert len(notes) == 1 and f"compile cache {cache}" in str(notes[0])
    if fault == "open file":
        assert run_compiled() == [1, 1]
    else:
        assert contents(cache) == before
    if fault.endswith("folder"):
        assert "Set BAYESCURE_CACHE" in str(notes[0])
        monkeypatch.setenv("BAYESCURE_CACHE", str(cache.parent / "own"))
        assert (run_compiled(), run_compiled()) == ([0, 0], [1, 1])


def test_the_cache_is_private_whatever_the_umask(cache):
    earlier = os.umask(0)
    try:
        assert (run_compiled(), run_compiled()) == ([0, 0], [1, 1])
    finally:
        os.umask(earlier)
    assert not any(path.stat().st_mode & 0o077 for path in (cache, *cache.iterdir()))


def test_an_unknown_numba_compiles_without_the_cache(cache, monkeypatch):
    monkeypatch.setattr(numba, "__version__", "10.0.0rc1")
    assert run_compiled() == [0, 0] and not cache.exists()


def test_changed_internals_of_numba_cost_only_the_cache(cache, monkeypatch):
    run_compiled()
    monkeypatch.delattr(caching, "CompileResultCacheImpl")
    assert run_compiled() == [0, 0]


def test_a_callback_is_compiled_plainly_if_numba_asks_more_of_a_cache(cache, monkeypatch):
    monkeypatch.delattr(code_cache._Store, "load_overload")
    assert elementary.callback("int64(int64)")(double).ctypes(4) == 8
    assert not cache.exists()


@pytest.mark.slow
def test_a_fit_is_compiled_although_the_jit_is_disabled(tmp_path):
    code = """if True:
        import numba, pytest, bayescure as bc

        outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20)
        model = bc.MixtureCure(bc.datasets.pregnancy_cohort(), outcome, baseline=bc.Weibull())
        fit, best = model.fit(seed=1, draws=200, progress=False).summary(), model.mle().summary()
        assert (abs(fit["estimate"] - best["estimate"]) < best["se"]).all()
        assert numba.config.DISABLE_JIT
        with pytest.raises(bc.ModelError, match="NUMBA_DISABLE_JIT"):
            model.fit(backend="pymc", progress=False)
    """
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "BAYESCURE_CACHE": str(tmp_path)}
    root = Path(bc.__file__).parents[1]
    subprocess.run([sys.executable, "-c", code], check=True, cwd=root, env=variables)
    assert not list(tmp_path.iterdir())
