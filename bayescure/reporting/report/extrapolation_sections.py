"""The report's sections on what lies past the data: lifetimes, other families, outside evidence."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from bayescure.data import life_table
from bayescure.data.external import read_counts
from bayescure.reporting.numbers import with_interval
from bayescure.reporting.plots import lifetimes as lifetime_plots
from bayescure.reporting.plots.style import contrast_labels
from bayescure.reporting.report.analysis import Analysis, Step
from bayescure.reporting.report.blocks import Block, figure, grid
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.estimands import targets
from bayescure.results.estimands.population import standardise

_LAST_AGE = 100


def _lifetime(fit: Any, analysis: Analysis, *, lost: bool) -> dict[str, Any]:
    batch = batch_of(fit)
    target = targets.lifetime(batch, None, 0.0, None, None, lost=lost)
    found = batch.summarise(standardise(batch, target)[:, 0], target.scale, analysis.level)
    return {name: values[0] for name, values in found.items()}


def _by_group(analysis: Analysis, estimand: str, name: str) -> list[dict[str, str]]:
    """Had everyone had each value of the contrasted variable, and the differences."""
    if analysis.variable is None:
        return []
    asked = {"estimand": estimand, "prob": analysis.level.prob}
    found = analysis.result.contrast(analysis.variable, analysis.values, **asked)
    each = zip(contrast_labels(analysis.labels, found), found.iterrows(), strict=True)
    return [
        {"Quantity": name, "Of": label, "Estimate": with_interval(row)}
        for label, (kind, row) in each
        if kind != "ratio"
    ]


def _extrapolation(analysis: Analysis) -> Block:
    """Until the youngest tenth of the cohort reach the age at which life tables end."""
    problem, table = analysis.problem, analysis.problem.life_table
    assert table is not None and problem.cohort.lives is not None
    ages = life_table.attained_age(table, problem.cohort.lives, np.zeros(len(problem.cohort)))
    span = (_LAST_AGE - np.quantile(ages, 0.1)) / life_table.YEARS_IN[table.time_unit]
    until = max(span, problem.observations.end_of_follow_up)
    fits = {"Model": analysis.result}
    draw = partial(lifetime_plots.extrapolation, fits, until=until, by=analysis.grouping)
    caption = "Survival from all causes over a lifetime. The mean is the area under such a curve."
    return figure("extrapolation", draw, caption)


def lifetimes(analysis: Analysis) -> list[Block]:
    table, result = analysis.problem.life_table, analysis.result
    if table is None or not analysis.usable:
        return []

    def rows() -> list[dict[str, str]]:
        names = {False: f"Mean survival, {table.time_unit}", True: "Life-years lost"}
        found = [
            {
                "Quantity": name,
                "Of": "Everyone",
                "Estimate": with_interval(_lifetime(result, analysis, lost=lost)),
            }
            for lost, name in names.items()
        ]
        for estimand, name in zip(
            ("mean_survival", "life_years_lost"), names.values(), strict=True
        ):
            found += _by_group(analysis, estimand, name)
        return sorted(found, key=lambda row: [*names.values()].index(row["Quantity"]))

    blocks = []
    if found := analysis.attempt(Step.LIFETIMES, rows):
        caption = (
            "From all causes, over the whole lifetime, and averaged over the cohort. The "
            "life table "
            f"is taken as known, and {batch_of(result).meaning_of_cure()}."
        )
        blocks += [grid("lifetimes", found, caption, labels=2), _extrapolation(analysis)]
    if analysis.problem.specification.family != "none":
        draw = partial(
            lifetime_plots.cure_probability, result, by=analysis.grouping, prob=analysis.level.prob
        )
        blocks.append(
            figure(
                "cure-by-time-survived",
                draw,
                "The cured share of those who have survived so long. The line is at 95%.",
            )
        )
    return blocks + analysis.not_available(Step.LIFETIMES)


def families(analysis: Analysis) -> list[Block]:
    if analysis.families is None:
        return analysis.not_available(Step.OTHER_FAMILIES)
    rows = [
        {"Family": str(name), "AIC": f"{row['aic']:.1f}"}
        | {"Cure, %": with_interval({"estimate": row["cure"], **row}, percent=True)}
        | (
            {"Risk difference, points": f"{100 * row['difference']:.1f}".replace("-", "−")}
            if "difference" in row
            else {}
        )
        for name, row in analysis.families.iterrows()
    ]
    return [
        *analysis.of_first_imputation("This"),
        grid("families", rows, analysis.families.attrs["caption"]),
    ]


def outside(analysis: Analysis) -> list[Block]:
    problem, prob = analysis.problem, analysis.level.prob
    if problem.specification.external is None or analysis.without_external is None:
        return analysis.not_available(Step.WITHOUT_EXTERNAL)
    fits = {"With": analysis.single, "Without": analysis.without_external}
    last = read_counts(problem.specification.external)[1].max()
    measure = "net" if problem.life_table is None else "all-cause"
    quantities = {
        "Cure probability, %": lambda fit: with_interval(
            fit.standardised(prob=prob).iloc[0], percent=True
        ),
        f"Survival at {description.a_time(problem, last)}, %": lambda fit: with_interval(
            fit.standardised(last, prob=prob, measure=measure).iloc[0], percent=True
        ),
    }
    if problem.life_table is not None and Step.LIFETIMES not in analysis.left_out:
        name = f"Mean survival, {problem.life_table.time_unit}"
        quantities[name] = lambda fit: with_interval(_lifetime(fit, analysis, lost=False))
    rows = [
        {"Quantity": name} | {k: compute(fit) for k, fit in fits.items()}
        for name, compute in quantities.items()
    ]
    meanings = (f"{k} it, {batch_of(fit).meaning_of_cure()}." for k, fit in fits.items())
    caption = " ".join(["The cohort's results with and without the external data.", *meanings])
    until = max(last, problem.observations.end_of_follow_up)
    draw = partial(
        lifetime_plots.extrapolation,
        {f"{k} external data": fit for k, fit in fits.items()},
        until=until,
    )
    return [
        *analysis.of_first_imputation("This"),
        grid("external-evidence", rows, caption),
        figure("external-evidence", draw, "The population's survival under both fits."),
    ]
