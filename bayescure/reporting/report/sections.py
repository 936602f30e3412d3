"""The sections of every report, in order. Each is a list of blocks; an empty one is left out."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from bayescure.reporting.report import (
    check_sections,
    cohort_section,
    computation_section,
    extrapolation_sections,
    methods,
    model_section,
    ratio_sections,
    result_sections,
)
from bayescure.reporting.report.analysis import Analysis
from bayescure.reporting.report.blocks import Block, heading

Section: TypeAlias = Callable[[Analysis], list[Block]]


def _of_each_model(section: Section) -> Section:
    """Under a heading for each, if there are several."""

    def of_all(whole: Analysis) -> list[Block]:
        if whole.is_one_model:
            return section(whole)
        blocks = []
        for model in whole.models:
            if own := section(model):
                blocks.append(heading(model.title))
                blocks += [
                    b | {"name": f"{model.name}-{b['name']}"} if "name" in b else b for b in own
                ]
        return blocks

    return of_all


def _sensitivity(whole: Analysis) -> list[Block]:
    return check_sections.sensitivity(whole) or _of_each_model(check_sections.sensitivity)(whole)


SECTIONS: dict[str, Section] = {
    "Data": cohort_section.data,
    "Results": result_sections.results,
    "Subgroups": result_sections.subgroups,
    "Ratios": _of_each_model(ratio_sections.ratios),
    "Lifetimes": extrapolation_sections.lifetimes,
    "Other families": extrapolation_sections.families,
    "External data": _of_each_model(extrapolation_sections.outside),
    "Methods paragraph": methods.methods,
    "Checks": _of_each_model(check_sections.checks),
    "Prior sensitivity": _sensitivity,
    "Without priors": _of_each_model(ratio_sections.comparison),
    "Model": _of_each_model(model_section.model),
    "Coefficients": _of_each_model(ratio_sections.every_coefficient),
    "Computation": _of_each_model(computation_section.computation),
}
FOLDED = ("Prior sensitivity", "Without priors", "Model", "Coefficients", "Computation")
"""The technical sections, which on a screen are closed until they are asked for."""
