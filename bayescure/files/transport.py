"""Choosing one data set from a SAS transport file, which may hold several."""

from __future__ import annotations

import re

from bayescure.errors import DataError, listing, suggest

_RECORD = 80
"""In bytes, as the format lays down."""
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIBRARY |LIBV8   |MEMBER  |MEMBV8  )HEADER RECORD!{7}")


def single_member(raw: bytes, name: str, chosen: str | int | None) -> bytes:
    """A transport file with only the chosen data set, or with the only one."""
    headers = [found for found in _HEADER.finditer(raw) if found.start() % _RECORD == 0]
    members, library = [], b""
    for header, end in zip(headers, [*(h.start() for h in headers[1:]), None], strict=False):
        if header[1].startswith(b"LIB"):
            library = raw[header.start() : end]
            continue
        # The name follows "SAS" in the member's third record.
        at, size = header.start() + 2 * _RECORD + 8, 32 if b"V8" in header[1] else 8
        title = raw[at : at + size].decode("latin-1").strip(" \0")
        members.append((title, library, slice(header.start(), end)))
    # The format records no row count; all that shows a cut is its 80-byte blocks.
    if len(raw) % _RECORD or not members:
        raise DataError(f"{name} is cut short or is not a SAS transport file. Export it again.")
    titles = [title for title, _, _ in members]
    matching = [
        member
        for at, member in enumerate(members)
        if chosen in (None, at) or member[0].casefold() == str(chosen).casefold()
    ]
    if not matching:
        raise DataError(f"{name} has no data set {chosen!r}. {suggest(chosen, titles)}")
    if len(matching) > 1:
        example = titles[0] if chosen is None else 0
        raise DataError(
            f"{name} holds several data sets ({listing(titles, 40)}). Choose one, as in "
            f"sheet={example!r}."
        )
    _, library, span = matching[0]
    return raw if len(members) == 1 else library + raw[span]
