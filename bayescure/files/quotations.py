"""Warnings that quote a file's contents.

A quotation may be a name or an identifier, from a column that no model uses. It is shown when the
file is read, but left out of the text that goes on into pickles, saved fits and reports.
"""

from __future__ import annotations

from bayescure._manual import Section
from bayescure.errors import CureWarning, DataWarning, emit, pointing


def warn_quoting(before: str, quotation: str, after: str) -> None:
    warning = DataWarning(f"{before}{quotation}{after}", see=Section.FILES)
    vars(warning)["unquoted"] = pointing(f"{before}[not kept]{after}", Section.FILES)
    emit(warning)


def unquoted(warning: CureWarning) -> str:
    """The text to keep."""
    return getattr(warning, "unquoted", str(warning))
