"""The pieces that a report is made of: paragraphs, tables and figures, all as plain text."""

from __future__ import annotations

import csv
import io
import math
import re
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

Block: TypeAlias = dict[str, Any]
_DRAWING = threading.Lock()
"""matplotlib has one style, and one parser of mathematics, for all threads."""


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


class _Estimate(str):
    """An estimate and its interval in words, which remembers the numbers."""

    numbers: Sequence[float]


def _as_csv(rows: Sequence[dict[str, str]], caption: str) -> bytes:
    """The cells as shown, then each estimate as plain numbers, and the caption."""
    split = [name for name in rows[0] if any(isinstance(row[name], _Estimate) for row in rows)]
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
        if percent and 0 < value < 0.001:
            return "<\u00a00.001"
        if value and not tiny and not round(value, decimals):  # Nor may a limit lose its side of 0.
            return f"{value:.1g}".replace("-", "−")
        shown = (
            f"{value:.2g}" if tiny or abs(value) > 1e6 or decimals > 7 else f"{value:.{decimals}f}"
        )
        return shown.replace("-", "−")

    limits = "" if math.isnan(reach) else f" ({level}{text(values[1])} to {text(values[2])})"
    words = _Estimate(f"{text(values[0])}{unit}{limits}")
    words.numbers = values
    return words


def probability(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<\u00a00.001" if value < 0.001 else ">\u00a00.999" if value > 0.999 else f"{value:.3f}"
