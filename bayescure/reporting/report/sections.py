"""The sections of a single fit's report, in order. Each is a list of blocks."""

from __future__ import annotations

from bayescure.reporting.report import (
    check_sections,
    cohort_section,
    computation_section,
    extrapolation_sections,
    model_section,
    prose,
    result_sections,
)
from bayescure.reporting.report.analysis import Analysis
from bayescure.reporting.report.blocks import (
    Block,
    paragraph,
)
from bayescure.results.kinds.posterior import Posterior


def methods(analysis: Analysis) -> list[Block]:
    blocks = [paragraph(prose.methods(analysis), "draft")]
    if isinstance(analysis.single, Posterior):
        remaining = (
            "This report follows Kruschke's Bayesian Analysis Reporting Guidelines (2021). They "
            "also ask for what only you can supply: the study's goals, why the analysis is "
            "Bayesian, the grounds for any chosen prior, any decision rule, and where the data, "
            "code and saved fit can be found."
        )
        blocks.append(paragraph(remaining, "note"))
    return blocks


SECTIONS = {
    "Results": result_sections.results,
    "Lifetimes": extrapolation_sections.lifetimes,
    "Other families": extrapolation_sections.families,
    "External evidence": extrapolation_sections.outside,
    "Without priors": result_sections.comparison,
    "Data": cohort_section.data,
    "Model": model_section.model,
    "Checks": check_sections.checks,
    "Prior sensitivity": check_sections.sensitivity,
    "Computation": computation_section.computation,
    "Methods paragraph": methods,
}
