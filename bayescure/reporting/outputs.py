"""A folder of results: summary.csv, fit.nc and report.html, written together or not at all."""

from __future__ import annotations

import itertools
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from bayescure._files import replacing
from bayescure.errors import DataError, ModelError
from bayescure.results.estimate import Estimate
from bayescure.results.posterior import Posterior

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


def write_outputs(result: Posterior | Estimate, out: Path, report: Callable[[Path], Path]) -> None:
    """Replace the outputs once all three exist. If only the fit can be written, keep that."""
    with _scratch(out) as folder:
        result.save(folder / "fit.nc")
        try:
            summary = result.summary().reset_index()
            summary["term"] = summary["term"].map(_inert)
            with replacing(folder / "summary.csv") as temporary:
                summary.to_csv(temporary, index=False)
            report(folder / "report.html")
        except Exception as error:
            names = itertools.chain(["fit.nc"], (f"fit-{n}.nc" for n in itertools.count(2)))
            kept = next(out / name for name in names if not os.path.lexists(out / name))
            os.replace(folder / "fit.nc", kept)
            note = f"The fit was kept as {kept}; bayescure.load opens it."
            if isinstance(error, OSError | DataError | ModelError):
                raise type(error)(f"{error} {note}") from None
            error.add_note(note)
            raise
        try:
            _publish(folder, out)
        except KeyboardInterrupt:
            _publish(folder, out)  # Never one run's fit beside another's report.
            raise


def _publish(folder: Path, out: Path) -> None:
    for name in _NAMES:
        if (folder / name).exists():
            os.replace(folder / name, out / name)


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula, whichever separator it splits at."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", text)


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
