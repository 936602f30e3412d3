"""The report's curves and standardised risks."""

from __future__ import annotations

from functools import partial

from bayescure.checks.defaults import covariates_of
from bayescure.core.baselines.steps import StepBasis
from bayescure.data.labels import versus_label
from bayescure.data.observations import Kind
from bayescure.reporting.numbers import with_interval
from bayescure.reporting.plots import curves as curve_plots
from bayescure.reporting.plots import lifetimes as lifetime_plots
from bayescure.reporting.plots.effects import draw_subgroups
from bayescure.reporting.plots.incidence import each_cause
from bayescure.reporting.plots.style import contrast_labels, rows_height
from bayescure.reporting.report import prose
from bayescure.reporting.report.analysis import Analysis, Step
from bayescure.reporting.report.blocks import (
    Block,
    figure,
    grid,
    heading,
)
from bayescure.reporting.subgroups import Subgroups
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.estimands.groups import labelled_groups
from bayescure.results.kinds.average import Average
from bayescure.results.table import Table


def _contrast_grid(whole: Analysis, contrast: Table, name: str) -> Block:
    names = {"risk": "Risk, %", "difference": "Difference, points", "ratio": "Risk ratio"}
    labels = contrast_labels(whole.labels, contrast)
    rows = [
        {
            "Quantity": names[str(kind)],
            "Of": label,
            "Estimate": with_interval(row, percent=kind != "ratio"),
        }
        for label, (kind, row) in zip(labels, contrast.iterrows(), strict=True)
    ]
    return grid(name, rows, contrast.attrs["caption"], labels=2)


def _unadjusted(whole: Analysis) -> str:
    """Under confounding these curves can differ from the finding, even in direction."""
    covariates = {name for each in batch_of(whole.result).problems for name in covariates_of(each)}
    if whole.grouping is None or covariates <= {whole.grouping}:
        return ""
    return (
        " Each group keeps its own covariates, so, unlike the standardised risks, the curves are "
        "not adjusted for differences between the groups."
    )


def _height_with_numbers_at_risk(whole: Analysis) -> float:
    groups = len(labelled_groups(whole.problem, whole.grouping))
    return 3.9 + 0.35 * groups


def _survival(whole: Analysis) -> list[Block]:
    draw = partial(curve_plots.survival, whole.result, by=whole.grouping, prob=whole.level.prob)
    whose = f"by {whole.labels.column(whole.grouping)}" if whole.grouping else "in the population"
    caption = f"Fitted survival {whose}, with a pointwise {prose.interval_name(whole)}."
    caption += _unadjusted(whole)
    height = _height_with_numbers_at_risk(whole)
    seen = whole.problem.observations
    if seen.has(Kind.WINDOW) and seen.resolution is None:
        caption += " In the numbers at risk, an interval-censored event is counted at its midpoint."
    blocks = [figure("survival", draw, caption, height)]
    if whole.problem.life_table is not None:
        caption = "The same from all causes, over the data's own curves."
        blocks.append(
            figure("all-cause-survival", partial(draw, measure="all-cause"), caption, height)
        )
    if None in whole.contrasts:
        blocks += [
            heading("Standardised risks"),
            _contrast_grid(whole, whole.contrasts[None], "risks"),
        ]
    return blocks


def _incidences(whole: Analysis, overall: Table) -> list[Block]:
    blocks, band = [], prose.interval_name(whole)
    for cause, draw in each_cause(whole.result, whole.grouping, whole.level.prob).items():
        caption = f"The cumulative incidence of {cause}, with a pointwise {band}."
        caption += _unadjusted(whole)
        blocks += [
            heading(cause[:1].upper() + cause[1:]),
            figure(f"{cause}-incidence", draw, caption, _height_with_numbers_at_risk(whole)),
        ]
        if cause in whole.contrasts:
            blocks.append(_contrast_grid(whole, whole.contrasts[cause], f"{cause}-risks"))
    when = "" if whole.time is None else f"By {description.a_time(whole.problem, whole.time)}. "
    rows = [
        {"Cause": row["cause"], "Incidence, %": with_interval(row, percent=True)}
        for _, row in overall.iterrows()
    ]
    return [
        *blocks,
        heading("In the whole cohort"),
        grid("incidences", rows, when + overall.attrs["caption"]),
    ]


def _hazards(whole: Analysis) -> list[Block]:
    result, prob, problems = whole.result, whole.level.prob, batch_of(whole.result).problems
    if any(isinstance(problem.basis, StepBasis) for problem in problems):
        return []
    rate = "event" if whole.problem.cohort.background is None else "excess death"
    caption = f"The {rate} rate among all who are still event-free, cured or not."
    caption += _unadjusted(whole)
    draw = partial(curve_plots.hazard, result, by=whole.grouping, prob=prob)
    blocks = [heading("Hazard"), figure("hazard", draw, caption, 3.2)]
    if any("shape" in problem.designs for problem in problems) and whole.variable is not None:
        draw = partial(lifetime_plots.hazard_ratio, result, whole.variable, whole.values, prob=prob)
        blocks.append(
            figure("hazard-ratio", draw, "The ratio of the standardised hazards over time.", 3.2)
        )
    return blocks


def _weights(whole: Analysis) -> list[Block]:
    summary = whole.result.summary(whole.level.prob)
    rows = [
        {
            "Model": str(name),
            "Weight": f"{row['weight']:.2f}",
            "Cure, %": with_interval(row, percent=True),
        }
        for name, row in summary.iterrows()
    ]
    return [heading("The averaged models"), grid("weights", rows, summary.attrs["caption"])]


def results(whole: Analysis) -> list[Block]:
    if not whole.usable:
        return []
    missing = whole.not_available(Step.STANDARDISED_RISKS, Step.CURE_PROBABILITY)
    if whole.incidences is None:
        blocks = [*_survival(whole), *missing, *_hazards(whole)]
    else:
        blocks = [*_incidences(whole, whole.incidences), *missing]
    return blocks + _weights(whole) if isinstance(whole.result, Average) else blocks


def _subgroup_blocks(found: Subgroups, name: str, interval: str) -> list[Block]:
    reference, *others = found.values
    rows = []
    for place, value in enumerate(others):
        differences, ratios = (found.rows(kind, place) for kind in ("difference", "ratio"))
        rows += [
            {
                "Contrast": versus_label(found.labels, found.variable, value, reference),
                "Subgroup": f"{variable}: {level}" if level else variable,
                "n": f"{subjects:,.0f}",
                "Difference, points": with_interval(differences.loc[variable, level], percent=True),
                "Risk ratio": with_interval(ratios.loc[variable, level]),
            }
            for (variable, level), subjects in found.subjects.items()
        ]
    caption = (
        f"{found.title('difference')}, standardised within each subgroup. Where the model has no "
        "interaction, subgroups differ only through their other covariates, and cannot show effect "
        "modification. Each p-value tests an interaction's coefficients."
    )
    of_table = f"{found.title('difference')}, and the risk ratio, with {interval}s."
    draw = partial(draw_subgroups, found, "difference")
    height = rows_height(len(found.subjects) + len(found.interactions), len(others))
    return [figure(name, draw, caption, height), grid(name, rows, of_table, labels=2)]


def subgroups(whole: Analysis) -> list[Block]:
    blocks = []
    for cause, found in whole.subgroups.items():
        name = f"{cause}-subgroups" if cause else "subgroups"
        blocks += _subgroup_blocks(found, name, prose.interval_name(whole))
    return blocks
