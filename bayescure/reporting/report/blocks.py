"""The pieces that a report is made of: paragraphs, tables and figures, all as plain text."""

from __future__ import annotations

import csv
import io
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from bayescure.reporting.numbers import Estimate
from bayescure.reporting.plots.style import OWN_FIGURE
from bayescure.reporting.tables.paper_table import PaperTable, inert

Block: TypeAlias = dict[str, Any]
_DRAWING = threading.Lock()
"""matplotlib has one style, and one parser of mathematics, for all threads."""


class Page(NamedTuple):
    subtitle: str
    finding: list[str]
    small_print: str
    cautions: list[str]
    checked: list[Block]
    sections: dict[str, list[Block]]


def paragraph(text: str, style: str = "") -> Block:
    return {"kind": "paragraph", "text": text, "style": style}


def heading(text: str) -> Block:
    return {"kind": "heading", "text": text}


def facts(lines: dict[str, list[str]]) -> Block:
    return {"kind": "facts", "lines": lines}


def _as_csv(rows: Sequence[dict[str, str]], caption: str) -> bytes:
    """The cells as shown, then each estimate as plain numbers, and the caption."""
    split = [name for name in rows[0] if any(isinstance(row[name], Estimate) for row in rows)]
    head = [f"{name}: {end}" for name in split for end in ("estimate", "lower", "upper")]
    lines = [[*map(inert, [*rows[0], *head, "Note"])]]
    for i, row in enumerate(rows):
        numbers = [v for name in split for v in getattr(row[name], "numbers", [math.nan] * 3)]
        plain = ["" if math.isnan(value) else f"{value:.8g}" for value in numbers]
        lines.append([*map(inert, row.values()), *plain, inert(caption) * (i == 0)])
    csv.writer(output := io.StringIO()).writerows(lines)
    return output.getvalue().encode("utf-8-sig")


def grid(name: str, rows: Sequence[dict[str, str]], caption: str = "", *, labels: int = 1) -> Block:
    """A table whose first ``labels`` columns are words and the rest numbers."""
    cells = [list(row.values()) for row in rows]
    return {
        "kind": "table",
        "name": name,
        "file": ("csv", "text/csv", _as_csv(rows, caption)),
        "head": list(rows[0]),
        "rows": cells,
        "caption": caption,
        "labels": labels,
    }


def of_table(name: str, table: PaperTable) -> Block:
    """On the page a variable is named once, above its levels."""
    rows = [
        {"Variable": variable, "Level": level} | dict(zip(table.columns, cells, strict=True))
        for (variable, level), cells in zip(table.index, table.to_numpy(), strict=True)
    ]
    block = grid(name, rows, table.attrs["caption"], labels=2)
    for cells, above in zip(block["rows"][1:], rows, strict=False):
        cells[0] = "" if cells[0] == above["Variable"] else cells[0]
    return block


def figure(
    name: str,
    draw: Callable[..., Any],
    caption: str,
    height: float = 3.6,
    panels: tuple[int, int] | None = None,
) -> Block:
    """``draw`` takes ``ax``: with ``panels``, an array of them.

    No window opens, and the user's matplotlib style has no effect."""
    import matplotlib.style
    from matplotlib.figure import Figure

    style = {"svg.hashsalt": "bayescure", "font.size": 10.5}
    with _DRAWING, matplotlib.style.context(["default", style]):
        canvas, output = Figure(figsize=(6.6, height), layout="constrained"), io.BytesIO()
        canvas.set_gid(None if panels else OWN_FIGURE)
        draw(ax=canvas.subplots(*panels, squeeze=False) if panels else canvas.subplots())
        canvas.savefig(output, format="svg", metadata={"Date": None, "Creator": None})
    return {
        "kind": "figure",
        "name": name,
        "file": ("svg", "image/svg+xml", output.getvalue()),
        "caption": caption,
    }
