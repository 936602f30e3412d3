"""The report of competing risks: the incidences first, and then each cause's own model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from bayescure.checks.sensitivity import first_grouping
from bayescure.data.labels import group_label, versus_label
from bayescure.errors import ModelError
from bayescure.reporting.plots import incidence as competing_plots
from bayescure.reporting.report import (
    check_sections,
    computation_section,
    model_section,
    prose,
    result_sections,
)
from bayescure.reporting.report.analysis import Analysis, add_sensitivity, analyse
from bayescure.reporting.report.blocks import (
    Block,
    Page,
    figure,
    grid,
    heading,
    paragraph,
    with_interval,
)
from bayescure.reporting.report.cohort_section import data_blocks
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.intervals import Interval
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.table import Table


def _by_cause(each: dict[str, Analysis], make: Callable[[Analysis], list[Block]]) -> list[Block]:
    blocks = []
    for name, analysis in each.items():
        if own := make(analysis):
            blocks.append(heading(f"Cause: {name}"))
            blocks += [b | {"name": f"{name}-{b['name']}"} if "name" in b else b for b in own]
    return blocks


def _finding(lead: Analysis, overall: Table, contrasts: dict[str, Table]) -> list[str]:
    level, labels = f"{prose.interval_name(lead)} ", lead.labels
    if not contrasts:
        each = (
            f"{with_interval(row, percent=True, unit='%', level=level)} for {row['cause']}"
            for _, row in overall.iterrows()
        )
        return [f"The cumulative incidence in the population is {', and '.join(each)}."]
    found, variable = [], str(lead.variable)
    for name, table in contrasts.items():
        shares = [
            f"{100 * row.estimate:.3g}% for {group_label(labels, variable, row.level)}"
            for row in table.loc[["risk"]].itertuples()
        ]
        found.append(
            f"The standardised incidence of {name} is {', '.join(shares[:-1])} and {shares[-1]}."
        )
        for _, row in table.loc[["difference"]].iterrows():
            gap = with_interval(row, percent=True, unit=" percentage points", level=level)
            found[-1] += (
                f" For {versus_label(labels, variable, row['level'])}, the difference is {gap}."
            )
            level = ""
    return found


def _results(
    result: CompetingFit, lead: Analysis, overall: Table, contrasts: dict[str, Table]
) -> list[Block]:
    blocks = []
    for name, draw in competing_plots.each_cause(result, lead.grouping, lead.level.prob).items():
        caption = (
            f"The cumulative incidence of {name}, with a pointwise {prose.interval_name(lead)}."
        )
        blocks += [
            heading(name[:1].upper() + name[1:]),
            figure(f"{name}-incidence", draw, caption, 4.2),
        ]
        if name in contrasts:
            blocks.append(result_sections.contrast_grid(lead, contrasts[name], f"{name}-risks"))
    rows = [
        {"Cause": row["cause"], "Incidence, %": with_interval(row, percent=True)}
        for _, row in overall.iterrows()
    ]
    return [
        *blocks,
        heading("In the whole cohort"),
        grid("incidences", rows, overall.attrs["caption"]),
    ]


def competing_page(
    result: CompetingFit,
    contrast: str | None,
    values: Sequence[Any] | None,
    sensitivity: Any,
    level: Interval,
    progress: bool,
) -> Page:
    problems = {name: batch_of(result[name]).problem for name in result.causes}
    uses = {
        name: {v for d in p.designs.values() for v in d.parsed.variables}
        for name, p in problems.items()
    }
    variable = contrast or next(filter(None, map(first_grouping, problems.values())), None)
    if variable is not None and not any(variable in used for used in uses.values()):
        raise ModelError(f"No cause's formulas use {variable!r}.")
    each = {
        name: analyse(
            result[name],
            variable if variable in uses[name] else None,
            values if variable in uses[name] else None,
            None,
            level,
            progress,
        )
        for name in result.causes
    }
    lead = next((a for a in each.values() if a.variable == variable), next(iter(each.values())))
    first, finding, results = (
        next(iter(each.values())),
        ["A fit did not converge, so there is no finding to report."],
        [],
    )
    joint = Analysis(lead.result, level, variable, lead.values)
    if result.converged:
        overall = result.standardised(prob=level.prob)
        compare = partial(result.contrast, str(variable), lead.values, prob=level.prob)
        contrasts = {name: compare(cause=name) for name in result.causes} if variable else {}
        finding, results = (
            _finding(lead, overall, contrasts),
            _results(result, lead, overall, contrasts),
        )
        add_sensitivity(
            joint, CompetingFit({k: a.single for k, a in each.items()}), sensitivity, progress
        )
    made = {
        "Results": results,
        "Coefficients": [
            paragraph("These describe each cause's own hazard, not its incidence.", "note"),
            *_by_cause(each, lambda analysis: [result_sections.coefficient_table(analysis)]),
        ],
        "Without priors": _by_cause(each, result_sections.comparison),
        "Data": data_blocks(
            Analysis(
                first.result,
                level,
                variable if variable in first.problem.cohort.covariates else None,
            ),
            problems,
        ),
        "Model": _by_cause(each, model_section.model),
        "Checks": _by_cause(each, check_sections.checks),
        "Prior sensitivity": check_sections.sensitivity(joint),
        "Computation": _by_cause(each, computation_section.computation),
        "Methods paragraph": [paragraph(prose.competing_methods(each, joint), "draft")],
    }
    cautions = [*map(str, result.warnings), *prose.sensitivity_cautions(joint)]
    cautions += [
        f"Cause {name}: {text}" for name, a in each.items() for text in prose.failed_checks(a)
    ]
    small = [
        "Each incidence is the share who have that event before any other"
        + (
            f", {overall.attrs['caption'].split('incidence ', 1)[1].split('. ')[0]}."
            if result.converged
            else "."
        ),
        description.net_of_causes(batch_of(result)).strip(),
        description.conditioning(lead.problem),
        *(
            f"The model of {name} lacks {variable}, which acts on it only through the other causes."
            for name, used in uses.items()
            if variable is not None and variable not in used
        ),
        prose.CAUSAL * (variable is not None),
    ]
    checked = " ".join(
        f"{name[:1].upper()}{name[1:]}: {prose.checked(a)}" for name, a in each.items()
    )
    subtitle = f"Competing risks of {', '.join(result.causes)}: {batch_of(result).title}"
    return Page(subtitle, finding, " ".join(filter(None, small)), cautions, checked, made)
