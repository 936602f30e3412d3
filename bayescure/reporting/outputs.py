"""A folder of results: summary.csv, fit.nc and report.html, never from different runs."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from bayescure._files import replacing
from bayescure.errors import DataError, ModelError
from bayescure.reporting.blocks import inert

_NAMES = ("fit.nc", "summary.csv", "report.html")
_SCRATCH, _LOCK = ".unfinished-", "in-use"


def check_folder(out: Path, inputs: Sequence[Path] = ()) -> None:
    """Refuse, before the fit is made, a folder that cannot take the outputs."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise OSError(f"Cannot write to {out} ({error.strerror}). Choose another --out.") from None
    for target in (out / name for name in _NAMES):
        if target.is_dir():
            raise OSError(f"Cannot write {target}: it is a folder. Choose another --out.")
        for source in (path.expanduser() for path in inputs):
            if target.exists() and source.exists() and target.samefile(source):
                raise OSError(f"Cannot write {target}: it is an input. Choose another --out.")
    _remove_abandoned(out)


def write_outputs(result: Any, out: Path, report: Callable[[Path], Path] | None) -> None:
    """Publish the fit and its table together, and only then start on the report."""
    with _scratch(out) as folder:
        result.save(folder / "fit.nc")
        summary = result.summary().reset_index()
        for name in {"term", "cause"} & set(summary):
            summary[name] = summary[name].map(inert)
        with replacing(folder / "summary.csv") as temporary:
            summary.to_csv(temporary, index=False)
        try:
            _publish(folder, out)
        except KeyboardInterrupt:
            _publish(folder, out)
            raise
        if report is None:
            return
        try:
            report(folder / "report.html")
        except Exception as error:
            note = f"summary.csv and fit.nc are in {out}; `bayescure report` tries again from them."
            if isinstance(error, OSError | DataError | ModelError):
                raise type(error)(f"{error} {note}") from None
            error.add_note(note)
            raise
        os.replace(folder / "report.html", out / "report.html")


def _publish(folder: Path, out: Path) -> None:
    (out / "report.html").unlink(missing_ok=True)  # Never one run's fit beside another's report.
    for name in ("fit.nc", "summary.csv"):
        if (folder / name).exists():
            os.replace(folder / name, out / name)


@contextmanager
def _scratch(out: Path) -> Iterator[Path]:
    with (
        tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=out) as folder,
        Path(folder, _LOCK).open("wb") as lock,
    ):
        with suppress(OSError):  # Some network disks have no locks.
            _take(lock)
        yield Path(folder)


def _remove_abandoned(out: Path) -> None:
    """A run that was killed outright leaves its scratch folder, with subjects' data in it."""
    for folder in out.glob(f"{_SCRATCH}*"):
        with suppress(OSError):
            if folder.is_symlink():
                continue
            with (folder / _LOCK).open("ab") as lock:
                _take(lock)
            shutil.rmtree(folder)


def _take(lock: IO[bytes]) -> None:
    """Lock a file until it is closed or the process dies; `OSError` if another has it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
