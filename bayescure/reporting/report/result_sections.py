"""The report's estimates, and those without priors beside them."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from bayescure.core.baselines.steps import StepBasis
from bayescure.core.coefficients import is_regression
from bayescure.data.labels import group_label, term_label, versus_label
from bayescure.data.observations import Kind
from bayescure.errors import collecting
from bayescure.reporting.plots import coefficients as coefficient_plots
from bayescure.reporting.plots import curves as curve_plots
from bayescure.reporting.plots import lifetimes as lifetime_plots
from bayescure.reporting.plots.style import rows_height
from bayescure.reporting.report import prose
from bayescure.reporting.report.analysis import Analysis
from bayescure.reporting.report.blocks import (
    Block,
    figure,
    grid,
    heading,
    paragraph,
    probability,
    with_interval,
)
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.table import Table
from bayescure.results.verbs.summaries import Result

_NAMES = {
    "nuts": "Posterior",
    "laplace": "Posterior",
    "external": "Posterior",
    "npmle": "NPMLE",
    "mle": "Maximum likelihood",
    "map": "Mode",
}


def _ratios(result: Result, analysis: Analysis) -> Table:
    with collecting():  # That probit coefficients stay as they are; the caption says it.
        return result.summary(analysis.level.prob, exponentiate=True)


def coefficient_table(analysis: Analysis) -> Block:
    result = analysis.result
    ratios, plain, rows = _ratios(result, analysis), result.summary(analysis.level.prob), []
    drifting = description.drifting_terms(analysis.problem)
    for (part, term), row in ratios.iterrows():
        regression = is_regression(analysis.problem, part, term) and (part, term) not in drifting
        exponentiated = regression and (
            part != "incidence" or batch_of(result).problem.specification.link != "probit"
        )
        cells = {
            "Part": part,
            "Term": term_label(analysis.labels, term),
            "Ratio": with_interval(row) if exponentiated else "",
        }
        cells["Coefficient"] = with_interval(plain.loc[part, term])
        if batch_of(result).has_draws:
            above = (
                result.probability(  # type: ignore[union-attr]
                    f"{part}:{term}", above=0
                )
                if regression
                else np.nan
            )
            cells["P(> 0)"] = probability(np.nan if term == "Intercept" else above)
        else:
            cells["p"] = probability(np.nan if (part, term) in drifting else row["p_value"])
        if "missing_information" in row:
            cells["Missing information"] = f"{plain.loc[part, term]['missing_information']:.0%}"
        rows.append(cells)
    if not rows:
        return paragraph("The model has no coefficients.", "note")
    sooner = "later" if analysis.problem.specification.baseline.accelerated else "earlier"
    reading = f" A ratio above 1 means more events or, for the latency, {sooner} ones."
    caption = ratios.attrs["caption"] + reading * ("shape" not in analysis.problem.designs)
    if "Intercept" in ratios.index.get_level_values("term"):
        caption += " The intercept is at covariates 0."
    return grid("coefficients", rows, caption, labels=2)


def contrast_grid(analysis: Analysis, contrast: Table, name: str) -> Block:
    names = {"risk": "Risk, %", "difference": "Difference, points", "ratio": "Risk ratio"}
    rows = [
        {
            "Quantity": names[str(kind)],
            "Of": contrast_label(analysis, kind, row["level"]),
            "Estimate": with_interval(row, percent=kind != "ratio"),
        }
        for kind, row in contrast.iterrows()
    ]
    return grid(name, rows, contrast.attrs["caption"], labels=2)


def contrast_label(analysis: Analysis, kind: Any, level: str) -> str:
    return (group_label if kind == "risk" else versus_label)(
        analysis.labels, str(analysis.variable), level
    )


def results(analysis: Analysis) -> list[Block]:
    result, prob, blocks = analysis.result, analysis.level.prob, []
    if not analysis.usable:
        return [coefficient_table(analysis)]
    shown: dict[str, Any] = {"by": analysis.grouping, "prob": prob}
    caption = (
        "The model's curve for "
        f"{'each group as it is' if analysis.grouping else 'the population'}, "
        f"with a pointwise {prose.interval_name(analysis)}."
    )
    seen = analysis.problem.observations
    if seen.has(Kind.WINDOW) and seen.resolution is None:
        caption += " In the numbers at risk, an event in a window is counted at its midpoint."
    blocks.append(figure("survival", partial(curve_plots.survival, result, **shown), caption, 4.2))
    if analysis.problem.life_table is not None:
        draw = partial(curve_plots.survival, result, **shown, measure="all-cause")
        blocks.append(
            figure(
                "all-cause-survival",
                draw,
                "The same from all causes, over the data's own curves.",
                4.2,
            )
        )
    if analysis.contrast is not None:
        blocks += [
            heading("Standardised risks"),
            contrast_grid(analysis, analysis.contrast, "risks"),
        ]
    blocks += analysis.not_available("Standardised risks", "Cure probability")
    blocks += [heading("Coefficients"), coefficient_table(analysis)]
    if any(design.groups for design in batch_of(result).problem.designs.values()):
        effects = result.group_effects(prob)
        rows = [
            {
                "Part": part,
                "Group": analysis.labels.level(column, group),
                "Intercept": with_interval(row),
            }
            for (part, column, group), row in effects.iterrows()
        ]
        blocks += [heading("Groups"), grid("groups", rows, effects.attrs["caption"], labels=2)]
    if not isinstance(batch_of(result).problem.basis, StepBasis):
        rate = "event" if batch_of(result).problem.cohort.background is None else "excess death"
        caption = f"The {rate} rate among all who are still event-free, cured or not."
        blocks += [
            heading("Hazard"),
            figure("hazard", partial(curve_plots.hazard, result, **shown), caption, 3.2),
        ]
    if "shape" in analysis.problem.designs and analysis.variable is not None:
        draw = partial(
            lifetime_plots.hazard_ratio, result, analysis.variable, analysis.values, prob=prob
        )
        blocks.append(
            figure("hazard-ratio", draw, "The ratio of the standardised hazards over time.", 3.2)
        )
    return blocks


def comparison(analysis: Analysis) -> list[Block]:
    blocks = analysis.not_available("NPMLE", "Maximum likelihood")
    if analysis.comparison is None:
        return blocks
    fits = {_NAMES[fit.settings["method"]]: fit for fit in (analysis.result, analysis.comparison)}
    tables = {name: _ratios(fit, analysis) for name, fit in fits.items()}
    rows = [
        {"Part": part, "Term": term_label(analysis.labels, term)}
        | {name: with_interval(t.loc[part, term]) for name, t in tables.items()}
        for part, term in next(iter(tables.values())).index
    ]
    name, other = list(tables.items())[1]
    caption = (
        f"{name}: {other.attrs['caption']} "
        f"{prose.sentence(description.meaning_of_cure(batch_of(analysis.comparison).problem))}"
    )
    if slopes := coefficient_plots.slopes_of(analysis.result):
        draw = partial(
            coefficient_plots.forest, *fits.values(), names=list(fits), prob=analysis.level.prob
        )
        said = (
            "Neither fit uses priors. The NPMLE assumes no shape for the baseline."
            if analysis.result.settings["method"] == "mle" or not analysis.problem.priors
            else "The second fit uses no priors, so where the two agree the data drive the result."
        )
        blocks.append(figure("forest", draw, said, rows_height(len(slopes), 2)))
    return [*blocks, grid("without-priors", rows, caption, labels=2)] if rows else blocks
