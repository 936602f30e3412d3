"""The report's sections on what lies past the data: lifetimes, other families, outside evidence."""

from __future__ import annotations

from functools import partial
from typing import Any

from bayescure.data.external import read_counts
from bayescure.reporting.plots import lifetimes as lifetime_plots
from bayescure.reporting.plots.style import contrast_labels
from bayescure.reporting.report.analysis import Analysis, Step
from bayescure.reporting.report.blocks import Block, figure, grid, with_interval
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.estimands import targets
from bayescure.results.estimands.population import standardise


def _lifetime(fit: Any, analysis: Analysis, *, lost: bool) -> dict[str, Any]:
    batch = batch_of(fit)
    target = targets.lifetime(batch, None, 0.0, None, None, lost=lost)
    found = batch.summarise(standardise(batch, target)[:, 0], target.scale, analysis.level)
    return {name: values[0] for name, values in found.items()}


def lifetimes(analysis: Analysis) -> list[Block]:
    table, result, labels = analysis.problem.life_table, analysis.result, analysis.labels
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
        if (variable := analysis.variable) is not None:
            options: dict[str, Any] = {"estimand": "life_years_lost", "prob": analysis.level.prob}
            lost = result.contrast(variable, analysis.values, **options)
            for of, (kind, row) in zip(contrast_labels(labels, lost), lost.iterrows(), strict=True):
                if kind != "ratio":
                    found.append(
                        {"Quantity": names[True], "Of": of, "Estimate": with_interval(row)}
                    )
        return found

    blocks = []
    if found := analysis.attempt(Step.LIFETIMES, rows):
        caption = (
            "From all causes, over the whole lifetime, and averaged over the cohort. The "
            "life table "
            f"is taken as known, and {batch_of(result).meaning_of_cure()}."
        )
        blocks.append(grid("lifetimes", found, caption, labels=2))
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
    caption = " ".join(["The cohort's results with and without the external evidence.", *meanings])
    until = max(last, problem.observations.end_of_follow_up)
    draw = partial(
        lifetime_plots.extrapolation,
        {f"{k} external evidence": fit for k, fit in fits.items()},
        until=until,
    )
    return [
        *analysis.of_first_imputation("This"),
        grid("external-evidence", rows, caption),
        figure("external-evidence", draw, "The population's survival under both fits."),
    ]
