"""The pieces that a report is made of: paragraphs, tables and figures, all as plain text."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

Block: TypeAlias = dict[str, Any]


class Page(NamedTuple):
    subtitle: str
    finding: list[str]
    small_print: str
    cautions: list[str]
    checked: str
    sections: dict[str, list[Block]]


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula, whichever separator it splits at."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", text)


def paragraph(text: str, style: str = "") -> Block:
    return {"kind": "paragraph", "text": text, "style": style}


def heading(text: str) -> Block:
    return {"kind": "heading", "text": text}


def facts(lines: dict[str, list[str]]) -> Block:
    return {"kind": "facts", "lines": lines}


def grid(name: str, rows: Sequence[dict[str, str]], caption: str = "", *, labels: int = 1) -> Block:
    """A table whose first ``labels`` columns are words and the rest numbers."""
    cells, output = [list(row.values()) for row in rows], io.StringIO()
    csv.writer(output).writerows([*map(inert, line)] for line in (rows[0], *cells))
    return {
        "kind": "table",
        "name": name,
        "file": ("csv", "text/csv", output.getvalue().encode("utf-8-sig")),
        "head": list(rows[0]),
        "rows": cells,
        "caption": caption,
        "labels": labels,
    }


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

    with matplotlib.style.context(["default", {"svg.hashsalt": "bayescure", "font.size": 10.5}]):
        canvas, output = Figure(figsize=(6.6, height), layout="constrained"), io.BytesIO()
        draw(ax=canvas.subplots(*panels, squeeze=False) if panels else canvas.subplots())
        canvas.savefig(output, format="svg", metadata={"Date": None, "Creator": None})
    return {
        "kind": "figure",
        "name": name,
        "file": ("svg", "image/svg+xml", output.getvalue()),
        "caption": caption,
    }


def with_interval(row: Any, *, percent: bool = False, unit: str = "", level: str = "") -> str:
    """``2.31 (1.68 to 3.15)``, to as many decimals as the interval's width makes meaningful."""
    values = [row[name] * (100 if percent else 1) for name in ("estimate", "lower", "upper")]
    if math.isnan(values[0]):
        return ""
    reach = (values[2] - values[1]) / 2
    known = math.isfinite(reach) and reach > 0
    decimals = max(1 - math.floor(math.log10(reach)), 1) if known else 3
    decimals = min(decimals, 1) if percent and values[0] ** 2 > 1 else decimals

    def text(value: float) -> str:
        tiny = min(values) > 0 and value < 10.0 ** (1 - decimals)  # A ratio must not read as 0.
        shown = (
            f"{value:.2g}" if tiny or abs(value) > 1e6 or decimals > 7 else f"{value:.{decimals}f}"
        )
        return shown.replace("-", "−")

    if math.isnan(reach):
        return text(values[0]) + unit
    return f"{text(values[0])}{unit} ({level}{text(values[1])} to {text(values[2])})"


def probability(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<\u00a00.001" if value < 0.001 else ">\u00a00.999" if value > 0.999 else f"{value:.3f}"
