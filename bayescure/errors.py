"""The package's errors and warnings, and the helpers that word them."""

from __future__ import annotations

import copy
import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any


class DataError(ValueError):
    """The data, or a file, cannot be used as given."""


class ModelError(ValueError):
    """The model, or what was asked of it, cannot work as specified."""


class UnavailableError(ModelError, AttributeError):
    """This kind of result cannot have a method or a property. `hasattr` is then False."""


def pointing(message: str, section: str) -> str:
    return f'{message} See "{section}" in docs/warnings.md.'


class CureWarning(UserWarning):
    """Base class of every warning that bayescure gives.

    Parameters
    ----------
    see
        The section of the manual's page on warnings that explains it. The message ends with it.
    """

    def __init__(self, *args: object, see: str | None = None) -> None:
        if see is not None:
            args = (pointing(str(args[0]), see),)
        super().__init__(*args)


class DataWarning(CureWarning):
    """Something in the data makes the result less reliable than it looks."""


class IdentifiabilityWarning(CureWarning):
    """The data cannot determine a quantity, such as the cure fraction."""


class SeparationWarning(IdentifiabilityWarning):
    """A coefficient has no finite maximum-likelihood estimate."""


class ConvergenceWarning(CureWarning):
    """A sampler or an optimiser did not do its job well enough to be trusted."""

    needs_longer_chains = False
    """Whether it is only about R-hat or the effective sample size. It is not saved with a fit."""


class AuditWarning(CureWarning):
    """A fit disagrees with what the data show without its baseline or its priors."""


_PACKAGE = str(Path(__file__).parent)
_COLLECTED: ContextVar[list[CureWarning] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[CureWarning]]:
    """Gather the package's warnings, for a caller that reports them itself. Thread-safe."""
    notes: list[CureWarning] = []
    token = _COLLECTED.set(notes)
    try:
        yield notes
    finally:
        _COLLECTED.reset(token)


def emit(warning: CureWarning) -> None:
    """Give a warning that points at the caller's line, however deep it arose.

    One call of the package gives each warning once, however many fits or curves it computes.
    """
    if (notes := _COLLECTED.get()) is not None:
        notes.append(warning)
        return
    given = _given_in_this_call()
    if str(warning) in given:
        return
    given.add(str(warning))
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


def _given_in_this_call() -> set[str]:
    """Kept among the locals of the package's outermost frame, so that it ends with the call."""
    outermost, frame = None, inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            outermost = frame
        frame = frame.f_back
    if outermost is None:
        return set()
    return outermost.f_locals.setdefault("_warnings_given", set())


def with_prefix(prefix: str, warning: CureWarning) -> CureWarning:
    """The same warning, saying first whose it is."""
    named = copy.copy(warning)
    named.args = (f"{prefix}{warning}",)
    return named


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Quote the first few items: ``'a', 'b', ...``."""
    head = [getattr(item, "item", lambda item=item: item)() for item in islice(items, most + 1)]
    return ", ".join(repr(item) for item in head[:most]) + (", ..." if len(head) > most else "")


def name_rows(labels: Sequence[Any]) -> str:
    """Name rows by their index labels: ``rows 3, 7, 9``."""
    if len(labels) == 1:
        return f"row {labels[0]}"
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return "rows " + ", ".join(str(label) for label in labels[:5]) + more


def suggest(name: Any, valid: Iterable[Any]) -> str:
    """The closest valid name, if one is close, and the valid names."""
    names = [str(item) for item in valid]
    folded = {item.casefold(): item for item in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f"Did you mean {folded[close[0]]!r}? " if close else ""
    return f"{hint}Choose from: {listing(names, 20)}."


def check_choice(argument: str, value: Any, valid: Iterable[Any]) -> None:
    """Refuse a value that is not among an argument's choices."""
    choices = list(valid)
    if value not in choices:
        raise ModelError(f"Unknown {argument} {value!r}. {suggest(value, choices)}")


def check_count(argument: str, value: Any, least: int = 1, *, most: int | None = None) -> None:
    """Refuse a value that is not a whole number from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise ModelError(f"{argument} is {int(value):,}, over the limit of {most:,}.")
