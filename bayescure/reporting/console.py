"""What the command line shows and writes of a fit, besides its report."""

from __future__ import annotations

import textwrap
from typing import Any

import pandas as pd

from bayescure.errors import ModelError
from bayescure.reporting.report import prose
from bayescure.reporting.report.analysis import Analysis
from bayescure.reporting.tables.coefficients import coefficients
from bayescure.reporting.tables.cohort import cohort
from bayescure.reporting.tables.paper_table import PaperTable
from bayescure.results.verbs.summaries import without_warnings

COHORT, RATIOS = "table-1-cohort.csv", "table-2-ratios.csv"
_WIDTH = 100


def labelled_tables(analysis: Analysis) -> dict[str, PaperTable]:
    """By file name. A model without covariates has no ratios."""
    tables = {COHORT: cohort(analysis.result, by=analysis.grouping)}
    try:
        return tables | {RATIOS: coefficients(analysis.result, prob=analysis.level.prob)}
    except ModelError:
        return tables


def described(result: Any) -> str:
    """The model and its coefficients. Its warnings have been given already."""
    options = {"display.max_rows": None, "display.max_columns": None, "display.width": 200}
    with pd.option_context(*(each for pair in options.items() for each in pair)):
        return without_warnings(result)


def finding(analysis: Analysis, tables: dict[str, PaperTable]) -> str:
    """The labelled ratios, and then the finding with its small print."""
    ratios = tables.get(RATIOS)
    paragraphs = [ratios.attrs["caption"]] if ratios is not None else []
    paragraphs += prose.finding(analysis)
    if analysis.usable:
        paragraphs.append(prose.small_print(analysis))
    if count := len(analysis.result.warnings):
        paragraphs.append(
            f"Read the {f'{count} warnings' if count > 1 else 'warning'} above first."
        )
    wrapped = [textwrap.fill(text.replace("\u00a0", " "), _WIDTH) for text in paragraphs]
    return "\n\n".join(([] if ratios is None else [ratios.to_string()]) + wrapped)
