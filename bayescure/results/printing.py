"""A title, lines under headings and warnings, laid out for a terminal or for a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable
from enum import StrEnum

from bayescure.errors import CureWarning


class Line(StrEnum):
    """The headings of a printed model's lines."""

    INCIDENCE = "Incidence"
    LATENCY = "Latency"
    RISK = "Risk"
    SHAPE = "Shape"
    ROWS = "Rows"
    CENSORING = "Censoring"
    TIMES = "Times"
    SET_ASIDE = "Set aside"
    ADJUSTED = "Adjusted"
    ENTRY = "Entry"
    ORIGIN = "Origin"
    HORIZON = "Horizon"
    BASELINE = "Baseline"
    WEIGHTS = "Weights"
    BACKGROUND = "Background"
    EXTERNAL = "External"
    PRIORS = "Priors"


def as_text(title: str, lines: dict[str, list[str]], notes: Iterable[CureWarning]) -> str:
    body = [
        textwrap.fill(
            f"  {heading if i == 0 else '':<11}{line}",
            100,
            subsequent_indent=" " * 13,
            break_on_hyphens=False,
        )
        for heading, text in lines.items()
        for i, line in enumerate(text)
    ]
    warned = [textwrap.fill(f"Warning: {note}", 100, subsequent_indent="  ") for note in notes]
    return "\n".join([title, *body, *warned])


def as_html(title: str, lines: dict[str, list[str]], notes: Iterable[CureWarning]) -> str:
    left = "text-align:left;vertical-align:top"
    rows = "".join(
        f'<tr><th style="{left}">{heading}</th><td style="{left};white-space:pre-wrap'
        f'{";font-family:monospace" if heading is Line.PRIORS else ""}">'
        f"{'<br>'.join(map(html.escape, text))}</td></tr>"
        for heading, text in lines.items()
    )
    warned = "".join(
        f'<p style="border-left:4px solid #d55e00;padding-left:.6em"><b>Warning:</b> '
        f"{html.escape(str(note))}</p>"
        for note in notes
    )
    return f"<p><b>{html.escape(title)}</b></p>{warned}<table>{rows}</table>"
