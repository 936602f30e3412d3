"""The report's ratios: Table 2 and its curves, every coefficient, and the fit without priors."""

from __future__ import annotations

from functools import partial

import numpy as np

from bayescure.core.coefficients import is_regression
from bayescure.data.labels import group_label
from bayescure.errors import ModelError
from bayescure.reporting.numbers import p_value, probability, with_interval
from bayescure.reporting.plots import coefficients as coefficient_plots
from bayescure.reporting.plots import effects as effect_plots
from bayescure.reporting.plots import groups as group_plots
from bayescure.reporting.plots.style import rows_height
from bayescure.reporting.report import prose
from bayescure.reporting.report.analysis import Analysis, Step
from bayescure.reporting.report.blocks import Block, figure, grid, of_table, paragraph
from bayescure.reporting.tables.coefficients import coefficients
from bayescure.results import description, shrunk
from bayescure.results.batches.batch import batch_of
from bayescure.results.estimands.effects import places_of
from bayescure.results.group_effects import group_values
from bayescure.results.ratios import is_mean_over_terms
from bayescure.results.side_by_side import coefficients_of

_NAMES = {
    "nuts": "Posterior",
    "laplace": "Posterior",
    "external": "Posterior",
    "npmle": "NPMLE",
    "mle": "Maximum likelihood",
    "map": "Mode",
}


def _has_variables(analysis: Analysis) -> bool:
    return bool(analysis.problem.term_labels)


def _curve(analysis: Analysis, part: str, column: str) -> Block:
    result, name = analysis.result, analysis.labels.column(column)
    draw = partial(effect_plots.effect, result, column, part=part, prob=analysis.level.prob)
    caption = (
        f"The effect of {name} in the {part}, with a pointwise {prose.interval_name(analysis)}."
    )
    if analysis.problem.terms.why_untestable(part, column):
        return figure(f"{part}-effect-of-{column}", draw, caption, 3.2)
    try:
        test = result.wald_test(f"{part}:{column}", nonlinear=True)
        caption += f" Against a straight line, {p_value(test.p_value)} ({test.df} df)."
    except ModelError as refusal:
        caption += f" It was not tested against a straight line. {refusal}"
    return figure(f"{part}-effect-of-{column}", draw, caption, 3.2)


def ratios(analysis: Analysis) -> list[Block]:
    if not _has_variables(analysis):
        return []
    table = coefficients(analysis.result, prob=analysis.level.prob)
    if analysis.cause:
        table.attrs["caption"] += (
            " For effects on the cumulative incidence, see the standardised risks."
        )
    blocks = [of_table("ratios", table)]
    for part, design in analysis.problem.designs.items() if analysis.usable else ():
        for column in design.curved_columns:
            if part in (place.part for place in places_of(batch_of(analysis.result), column)):
                blocks.append(_curve(analysis, part, column))
    if analysis.usable and analysis.problem.terms.by_group:
        blocks += _random_slopes(analysis)
    return blocks


def _coefficient_table(analysis: Analysis) -> Block:
    result, problem, rows = analysis.result, analysis.problem, []
    summary = result.summary(analysis.level.prob)
    for row in shrunk.without_minor(batch_of(result), coefficients_of(result)):
        estimate = summary.loc[row.key]
        is_tested = row.is_slope and not is_mean_over_terms(problem, row.part, row.term)
        cells = {"Part": row.part, "Term": str(row.label), "Coefficient": with_interval(estimate)}
        if batch_of(result).has_draws:
            cells["P(> 0)"] = (
                probability(result.probability(row.name, above=0)) if is_tested else ""
            )
        else:
            has_p = is_tested or (not row.is_slope and is_regression(problem, row.part, row.term))
            cells["p"] = probability(estimate["p_value"] if has_p else np.nan)
        if "missing_information" in estimate:
            cells["Missing information"] = f"{estimate['missing_information']:.0%}"
        rows.append(cells)
    if not rows:
        return paragraph("The model has no coefficients.", "note")
    caption = summary.attrs["caption"]
    if "Intercept" in summary.index.get_level_values("term"):
        caption += " The intercept is at the reference levels, and at 0 for other covariates."
    caption += f" {shrunk.minor_in_words(batch_of(result))}"
    return grid("coefficients", rows, caption.strip(), labels=2)


def _random_effects(analysis: Analysis) -> Block:
    batch, problem, rows = batch_of(analysis.result), analysis.problem, []
    effects = analysis.result.group_effects(analysis.level.prob)
    keys = group_values(batch, total=False)[0]
    for (part, effect), (_, estimate) in zip(keys, effects.iterrows(), strict=True):
        rows.append(
            {
                "Part": part,
                "Group": group_label(analysis.labels, effect.column, effect.group),
                "Term": str(problem.term_labels.get((part, effect.slope), "Intercept")),
                "Departure": with_interval(estimate),
            }
        )
    return grid("groups", rows, effects.attrs["caption"], labels=3)


def _random_slopes(analysis: Analysis) -> list[Block]:
    batch, found = batch_of(analysis.result), []
    for part, column, slope in group_plots.random_terms(batch):
        if slope:
            draw = partial(
                group_plots.draw_groups, batch, (part, column, slope), analysis.level.prob
            )
            caption = (
                f"The effect in each group of {analysis.labels.column(column)}, drawn towards the "
                "overall one by its random slope. The band is the overall effect's interval."
            )
            height = group_plots.height(len(analysis.problem.designs[part].levels[column]))
            found.append(figure(f"{part}-{slope}-by-{column}", draw, caption, height))
    return found


def every_coefficient(analysis: Analysis) -> list[Block]:
    blocks = [_coefficient_table(analysis)]
    if analysis.usable and analysis.problem.terms.by_group:
        blocks.append(_random_effects(analysis))
    return blocks


def comparison(analysis: Analysis) -> list[Block]:
    blocks = analysis.not_available(Step.NPMLE, Step.MAXIMUM_LIKELIHOOD)
    if analysis.comparison is None or not _has_variables(analysis):
        return blocks
    fits = {_NAMES[fit.settings["method"]]: fit for fit in (analysis.result, analysis.comparison)}
    table, prob = coefficients(fits, prob=analysis.level.prob), analysis.level.prob
    cure = description.meaning_of_cure(batch_of(analysis.comparison).problem)
    table.attrs["caption"] += f" For the second fit, {cure}."
    said = "The second fit uses no priors, so where the two agree the data drive the result."
    if analysis.result.settings["method"] == "mle" or not analysis.problem.priors:
        said = "Neither fit uses priors. The NPMLE assumes no shape for the baseline."
    if slopes := coefficient_plots.ratio_rows(analysis.result):
        draw = partial(coefficient_plots.forest, *fits.values(), names=list(fits), prob=prob)
        blocks.append(figure("forest", draw, said, rows_height(len(slopes), 2)))
    return [*blocks, of_table("without-priors", table)]
