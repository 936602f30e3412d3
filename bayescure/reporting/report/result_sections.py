"""The report's estimates, and those without priors beside them."""

from __future__ import annotations

from functools import partial

import numpy as np

from bayescure.core.baselines.steps import StepBasis
from bayescure.core.coefficients import is_regression
from bayescure.data.labels import term_label
from bayescure.data.observations import Kind
from bayescure.errors import collecting
from bayescure.reporting.plots import coefficients as coefficient_plots
from bayescure.reporting.plots import curves as curve_plots
from bayescure.reporting.plots import lifetimes as lifetime_plots
from bayescure.reporting.plots.incidence import each_cause
from bayescure.reporting.plots.style import contrast_labels, rows_height
from bayescure.reporting.report import prose
from bayescure.reporting.report.analysis import Analysis, Step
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
from bayescure.results.kinds.average import Average
from bayescure.results.ratios import is_mean_over_terms, ratio_of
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


def _coefficient_table(analysis: Analysis) -> Block:
    result = analysis.result
    ratios, plain, rows = _ratios(result, analysis), result.summary(analysis.level.prob), []
    problem = analysis.problem
    for (part, term), row in ratios.iterrows():
        is_mean = is_mean_over_terms(problem, part, term)
        regression = is_regression(problem, part, term) and not is_mean
        exponentiated = regression and ratio_of(problem, part, term).is_ratio
        cells = {
            "Part": part,
            "Term": term_label(analysis.labels, term),
            "Ratio": with_interval(row) if exponentiated else "",
        }
        cells["Coefficient"] = with_interval(plain.loc[part, term])
        if batch_of(result).has_draws:
            above = result.probability(f"{part}:{term}", above=0) if regression else np.nan
            cells["P(> 0)"] = probability(np.nan if term == "Intercept" else above)
        else:
            cells["p"] = probability(np.nan if is_mean else row["p_value"])
        if "missing_information" in row:
            cells["Missing information"] = f"{plain.loc[part, term]['missing_information']:.0%}"
        rows.append(cells)
    if not rows:
        return paragraph("The model has no coefficients.", "note")
    sooner = "later" if analysis.problem.specification.baseline.accelerated else "earlier"
    caption = ratios.attrs["caption"]
    if "shape" not in problem.designs:
        caption += f" A ratio above 1 means more events or, for the latency, {sooner} ones."
    if analysis.cause:
        caption += " These describe the cause's own hazard, not its incidence."
    if "Intercept" in ratios.index.get_level_values("term"):
        caption += " The intercept is at covariates 0."
    return grid("coefficients", rows, caption, labels=2)


def coefficients(analysis: Analysis) -> list[Block]:
    blocks = [_coefficient_table(analysis)]
    if analysis.usable and analysis.problem.terms.by_group:
        effects = analysis.result.group_effects(analysis.level.prob)
        rows = [
            {
                "Part": part,
                "Group": analysis.labels.level(column, group),
                "Intercept": with_interval(row),
            }
            for (part, column, group), row in effects.iterrows()
        ]
        blocks.append(grid("groups", rows, effects.attrs["caption"], labels=2))
    return blocks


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


def _survival(whole: Analysis) -> list[Block]:
    draw = partial(curve_plots.survival, whole.result, by=whole.grouping, prob=whole.level.prob)
    whose = "each group as it is" if whole.grouping else "the population"
    caption = f"The model's curve for {whose}, with a pointwise {prose.interval_name(whole)}."
    seen = whole.problem.observations
    if seen.has(Kind.WINDOW) and seen.resolution is None:
        caption += " In the numbers at risk, an interval-censored event is counted at its midpoint."
    blocks = [figure("survival", draw, caption, 4.2)]
    if whole.problem.life_table is not None:
        caption = "The same from all causes, over the data's own curves."
        blocks.append(
            figure("all-cause-survival", partial(draw, measure="all-cause"), caption, 4.2)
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
        blocks += [
            heading(cause[:1].upper() + cause[1:]),
            figure(f"{cause}-incidence", draw, caption, 4.2),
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


def comparison(analysis: Analysis) -> list[Block]:
    blocks = analysis.not_available(Step.NPMLE, Step.MAXIMUM_LIKELIHOOD)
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
