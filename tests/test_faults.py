"""A full disk, an open file or an interrupted run never loses or mixes results."""

import errno
import gc
import json
import os
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import h5py
import pytest
import xarray as xr
from cohorts import TIMES, trial
from disks import contents, full_disk

import bayescure as bc
from bayescure import _locks
from bayescure._files import replacing
from bayescure._locks import lock
from bayescure.reporting.outputs import check_folder, write_outputs
from bayescure.reporting.report import page as report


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


class Witness:
    """Its end shows that the cycle that held it was collected."""


def test_a_full_disk_does_not_crash_a_later_collection(tmp_path, estimate):
    """A traceback in a cycle once kept a view of the file's buffer, which crashed Python 3.12."""
    with pytest.raises(OSError) as caught, full_disk(100):
        estimate.save(tmp_path / "full.nc")
    caught.value.cycle = caught.value
    caught.value.witness = witness = Witness()
    collected = weakref.ref(witness)
    del caught, witness
    gc.collect()
    assert collected() is None


def test_a_fit_that_another_program_holds_is_not_called_damaged(tmp_path, estimate, monkeypatch):
    estimate.save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+"):
        assert bc.load(path).summary().equals(estimate.summary())
    path.write_bytes(path.read_bytes()[:5000])
    with path.open("rb") as half_written:
        lock(half_written)
        with pytest.raises(bc.DataError, match="locked by another program"):
            bc.load(path)

    def denied(_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "read_bytes", denied)
    with pytest.raises(bc.DataError, match=r"cannot be opened.*locked"):
        bc.load(path)


def test_the_header_is_strict_json(tmp_path):
    fit = bc.MixtureCure(trial(200), TIMES, baseline=bc.Weibull()).mle()
    fit.save(tmp_path / "fit.nc")
    header = xr.load_dataset(tmp_path / "fit.nc", engine="h5netcdf").attrs["header"]
    json.loads(header, parse_constant=pytest.fail)
    assert '{"$float": "Infinity"}' in header
    loaded = bc.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert loaded.survival({"x": 0}, [1, 50]).equals(fit.survival({"x": 0}, [1, 50]))


def hold_open(monkeypatch, held):
    """As Windows treats a file that Excel has open."""

    def refusing(move):
        def guarded(source, target):
            if held in (Path(source), Path(target)):
                raise PermissionError(errno.EACCES, "Access is denied", str(source))
            move(source, target)

        return guarded

    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


@pytest.fixture(scope="module")
def later():
    return bc.MixtureCure(trial(200), TIMES).npmle()


@pytest.mark.parametrize("name", ["summary.csv", "fit.nc", "report.html"])
def test_an_open_output_loses_neither_run(tmp_path, monkeypatch, estimate, later, name):
    write_outputs(estimate, tmp_path, lambda folder: (folder / "report.html").write_text("first"))
    before = contents(tmp_path)
    hold_open(monkeypatch, tmp_path / name)
    with pytest.raises(OSError, match=f"{name}.*Close any program"):
        check_folder(tmp_path)
    with pytest.raises(OSError, match=f"{name}.*Close any program") as caught:
        write_outputs(later, tmp_path, None)
    [kept] = (path for path in tmp_path.iterdir() if path.is_dir())
    assert contents(tmp_path) == before and str(kept) in str(caught.value)
    assert bc.load(kept / "fit.nc").summary().equals(later.summary())


@pytest.mark.parametrize("step", range(4))
def test_ctrl_c_at_any_move_still_publishes_the_pair(tmp_path, monkeypatch, estimate, later, step):
    write_outputs(estimate, tmp_path, None)
    replace, moves = os.replace, []

    def interrupted(source, target):
        replace(source, target)
        if tmp_path in (Path(source).parent, Path(target).parent):
            moves.append(target)
            if len(moves) == step + 1:
                raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_outputs(later, tmp_path, None)
    assert bc.load(tmp_path / "fit.nc").summary().equals(later.summary())
    assert "exposed" not in (tmp_path / "summary.csv").read_text()


def test_a_report_is_not_put_beside_a_later_runs_fit(tmp_path, estimate, later):
    def overtaken(folder):
        write_outputs(later, tmp_path, None)
        (folder / "report.html").write_text("first")

    with pytest.raises(OSError, match="Another run"):
        write_outputs(estimate, tmp_path, overtaken)
    assert sorted(contents(tmp_path)) == ["fit.nc", "summary.csv"]


def test_a_run_waits_while_another_is_publishing(tmp_path, monkeypatch, estimate, later):
    replace, second = os.replace, []

    def overtaken(source, target):
        replace(source, target)
        if Path(target) == tmp_path / "fit.nc" and not second:
            second.append(pool.submit(write_outputs, later, tmp_path, None))
            assert not wait(second, timeout=1).done

    monkeypatch.setattr(os, "replace", overtaken)
    with ThreadPoolExecutor(1) as pool:
        write_outputs(estimate, tmp_path, None)
        second[0].result()
    assert bc.load(tmp_path / "fit.nc").summary().equals(later.summary())
    assert "exposed" not in (tmp_path / "summary.csv").read_text()
    assert sorted(os.listdir(tmp_path)) == ["fit.nc", "summary.csv"]


def test_a_run_that_waits_in_vain_keeps_its_fit(tmp_path, monkeypatch, later):
    monkeypatch.setattr(_locks, "_PATIENCE", 0)
    with _locks.holding(tmp_path), pytest.raises(OSError, match=r"Another run.*unpublished-"):
        write_outputs(later, tmp_path, None)
    [kept] = tmp_path.iterdir()
    assert bc.load(kept / "fit.nc").summary().equals(later.summary())


def test_a_failed_rollback_loses_neither_run(tmp_path, monkeypatch, estimate, later):
    write_outputs(estimate, tmp_path, None)
    before, replace = contents(tmp_path), os.replace

    def nothing_arrives(source, target):
        if Path(target).parent == tmp_path:
            raise OSError(errno.ENOSPC, "No space left on device", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", nothing_arrives)
    with pytest.raises(OSError) as caught:
        write_outputs(later, tmp_path, None)
    check_folder(tmp_path)  # The next run's clearing up must spare both.
    earlier, unpublished = sorted(tmp_path.iterdir())
    assert contents(earlier) == before
    assert bc.load(unpublished / "fit.nc").summary().equals(later.summary())
    assert f"are in {earlier}. This run's summary.csv and fit.nc are in {unpublished}" in str(
        caught.value
    )


@pytest.mark.slow
def test_a_kill_between_two_moves_loses_neither_run(tmp_path, estimate, later):
    (out := tmp_path / "out").mkdir()
    write_outputs(estimate, out, None)
    later.save(tmp_path / "later.nc")
    before = contents(out)
    code = """if True:
        import os, pathlib, sys, bayescure as bc
        from bayescure.reporting.outputs import write_outputs

        out, replace = pathlib.Path(sys.argv[1]), os.replace
        os.replace = lambda a, b: os._exit(9) if b == out / "fit.nc" else replace(a, b)
        write_outputs(bc.load(out.parent / "later.nc"), out, None)
    """
    root = Path(bc.__file__).parents[1]
    assert subprocess.run([sys.executable, "-c", code, out], cwd=root).returncode == 9
    check_folder(out)
    [earlier], [unpublished] = out.glob("earlier-*"), out.glob("unpublished-*")
    assert contents(earlier) == before
    assert bc.load(unpublished / "fit.nc").summary().equals(later.summary())
    write_outputs(later, out, None)  # The lock ended with its holder.
    assert sorted(contents(out)) == ["fit.nc", "summary.csv"]


def test_exported_tables_are_replaced_all_or_none(tmp_path, monkeypatch):
    names = ["01-a.csv", "02-b.csv", "03-c.csv"]
    report._export(tmp_path, dict.fromkeys(names, b"first"))
    hold_open(monkeypatch, tmp_path / "02-b.csv")
    with pytest.raises(OSError, match="02-b"):
        report._export(tmp_path, dict.fromkeys(names, b"second"))
    assert contents(tmp_path) == dict.fromkeys(names, b"first")
