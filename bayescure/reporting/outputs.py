"""A folder of results: the fit, its tables and its report, never from different runs."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayescure._files import cannot_write, replacing
from bayescure._locks import holding, lock
from bayescure._permissions import OWNER_ONLY, Permissions
from bayescure._publishing import replace_together
from bayescure.errors import DataError, ModelError
from bayescure.reporting.console import COHORT, RATIOS
from bayescure.reporting.tables.paper_table import inert

_RESULTS, _TABLES, _REPORT = ("fit.nc", "summary.csv"), (COHORT, RATIOS), "report.html"
_SCRATCH, _LOCK, _UNPUBLISHED = ".unfinished-", "in-use", "unpublished-"


def check_folder(out: Path, inputs: Sequence[Path] = ()) -> None:
    """Refuse, before the fit is made, a folder that cannot take the outputs."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise OSError(f"Cannot write to {out} ({error.strerror}). Choose another --out.") from None
    for target in (out / name for name in (*_RESULTS, *_TABLES, _REPORT)):
        if target.is_dir():
            raise OSError(f"Cannot write {target}: it is a folder. Choose another --out.")
        for source in (path.expanduser() for path in inputs):
            if target.exists() and source.exists() and target.samefile(source):
                raise OSError(f"Cannot write {target}: it is an input. Choose another --out.")
        try:
            if target.exists():
                os.rename(target, target)  # Windows refuses even this while the file is open.
        except OSError as error:
            raise cannot_write(target, error) from None
    _remove_abandoned(out)


def write_outputs(result: Any, out: Path, write_more: Callable[[Path], None] | None) -> None:
    """Publish the fit and its summary together, and only then start on the rest.

    ``write_more`` puts the labelled tables and the report, or some of them, in a folder.
    """
    with _scratch(out) as folder:
        result.save(folder / "fit.nc")
        summary = result.summary().reset_index()
        for name in {"term", "cause"} & set(summary):
            summary[name] = summary[name].map(inert)
        with replacing(folder / "summary.csv") as temporary:
            summary.to_csv(temporary, index=False)
        permissions = {name: _earlier_permissions(out / name) for name in (*_TABLES, _REPORT)}
        written = (folder / "fit.nc").stat()
        _publish(folder, out)
        if write_more is None:
            return
        try:
            write_more(folder)
        except Exception as error:
            note = f"summary.csv and fit.nc are in {out}; `bayescure report` tries again from them."
            if isinstance(error, OSError | DataError | ModelError):
                raise type(error)(f"{error} {note}") from None
            error.add_note(note)
            raise
        made = [name for name in permissions if (folder / name).exists()]
        for name in made:
            if kept := permissions[name] or Permissions.of(out / "fit.nc"):
                kept.give_to(folder / name)
        with holding(out):
            if _identity((out / "fit.nc").stat()) != _identity(written):
                raise OSError(
                    f"Another run has replaced the results in {out}, so this run's report was not "
                    "written. Give each run its own --out."
                )
            replace_together(folder, out, made)


def _earlier_permissions(path: Path) -> Permissions | None:
    """Of an earlier report or table, which is removed before the new one is begun."""
    earlier = Permissions.of(path)
    if earlier and path.is_symlink():
        return replace(earlier, mode=OWNER_ONLY, access_list=None)
    return earlier


def _identity(status: os.stat_result) -> tuple[int, int]:
    """What a move keeps of a file. Not its inode, which some network disks make up."""
    return status.st_size, status.st_mtime_ns


def _publish(scratch: Path, out: Path) -> None:
    """A fit may have taken hours, so no fault from here on discards it.

    It waits in a folder that, unlike the scratch folder, is not cleared after a failure or a kill.
    """
    waiting = Path(tempfile.mkdtemp(prefix=_UNPUBLISHED, dir=out))
    try:
        try:
            _move_results(scratch, waiting, out)
        except KeyboardInterrupt:
            if (scratch / "fit.nc").exists() or (waiting / "fit.nc").exists():
                _move_results(scratch, waiting, out)
            raise
    except OSError as error:
        if all((waiting / name).exists() for name in _RESULTS):
            note = f"This run's summary.csv and fit.nc are in {waiting} instead."
            raise OSError(f"{error} {note}") from None
        raise
    finally:
        with suppress(OSError):  # It stays unless it is empty.
            waiting.rmdir()


def _move_results(scratch: Path, waiting: Path, out: Path) -> None:
    for name in _RESULTS:
        if (scratch / name).exists():
            os.replace(scratch / name, waiting / name)
    with holding(out):
        replace_together(waiting, out, _RESULTS, outdated=[*_TABLES, _REPORT])


@contextmanager
def _scratch(out: Path) -> Iterator[Path]:
    with (
        tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=out) as folder,
        Path(folder, _LOCK).open("wb") as marker,
    ):
        with suppress(OSError):  # Some network disks have no locks.
            lock(marker)
        yield Path(folder)


def _remove_abandoned(out: Path) -> None:
    """A run that was killed outright leaves its scratch folder, with subjects' data in it."""
    for folder in out.glob(f"{_SCRATCH}*"):
        with suppress(OSError):
            if folder.is_symlink():
                continue
            with (folder / _LOCK).open("ab") as marker:
                lock(marker)
            shutil.rmtree(folder)
