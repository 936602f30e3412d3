"""The report's checks of the model, and of how much the priors matter."""

from __future__ import annotations

import math
from functools import partial

from bayescure.checks.check import Check
from bayescure.checks.sensitivity import FITTED, SENSITIVE, qualified_verdicts
from bayescure.errors import AuditWarning
from bayescure.reporting.numbers import p_value, probability, with_interval
from bayescure.reporting.plots import coefficients as coefficient_plots
from bayescure.reporting.plots import curves as curve_plots
from bayescure.reporting.plots.style import rows_height
from bayescure.reporting.report import prose
from bayescure.reporting.report.analysis import CHECKS, Analysis, Step
from bayescure.reporting.report.blocks import (
    Block,
    facts,
    figure,
    grid,
    paragraph,
)

_MOST_DRAWN = 8
"""More rows of refits than this would not fit a page."""


def _verdict(check: Check) -> str:
    shown = "" if math.isnan(check.p_value) else f", {p_value(check.p_value)}"
    return f"{'Passed' if check.passed else 'FAILED'}{shown}. {check.message}"


def _overview_rows(model: Analysis) -> list[dict[str, str]]:
    rows = [
        {
            "Check": check.name + (f", on {check.subset}" if check.subset else ""),
            "Result": "Passed" if check.passed else "FAILED",
            "p": probability(check.p_value),
        }
        for check in model.checks
    ]
    if against := model.result.settings.get("audit"):
        failed = any(isinstance(note, AuditWarning) for note in model.result.warnings)
        rows.append(
            {
                "Check": f"Audit against {against}",
                "Result": "FAILED" if failed else "Passed",
                "p": "",
            }
        )
    missing = (name for name in CHECKS if name in model.left_out)
    return rows + [{"Check": name, "Result": "Could not be run", "p": ""} for name in missing]


def overview(whole: Analysis) -> list[Block]:
    """For the top of the page: which checks ran, and which could not."""
    rows = [
        ({} if whole.is_one_model else {"Of": model.name}) | row
        for model in whole.models
        for row in _overview_rows(model)
    ]
    blocks = [grid("checks", rows, labels=len(rows[0]) - 1)] if rows else []
    if any(model.tests_follow_up for model in whole.models):
        note = "A small p-value is evidence of misfit, but for follow-up it is of a plateau."
        blocks.append(paragraph(note, "note"))
    if not any(model.checks for model in whole.models):
        blocks.append(paragraph("No check of the model's assumptions could be run.", "note"))
    return blocks


def checks(analysis: Analysis) -> list[Block]:
    lines = {check.name: [_verdict(check)] for check in analysis.checks}
    blocks = [*analysis.of_first_imputation("Each check"), facts(lines)] if lines else []
    if analysis.predictive is not None:
        caption = "Cohorts simulated from the fit, entered and censored as the real one was."
        blocks.append(
            figure(
                "predictive-check", partial(curve_plots.predictive, analysis.predictive), caption
            )
        )
    return blocks + analysis.not_available(*CHECKS)


def sensitivity(analysis: Analysis) -> list[Block]:
    if analysis.sensitivity is None:
        return analysis.not_available(Step.PRIOR_SENSITIVITY)
    table = analysis.sensitivity.table
    fitted, analyses = table.xs(FITTED, level="analysis"), table.index.unique("analysis")
    verdicts = qualified_verdicts(table)
    rows = [
        {"Quantity": table.attrs["labels"][name], "Verdict": verdicts[name]}
        | {
            "Prior": f"{row['prior_sensitivity']:.3f}",
            "Likelihood": f"{row['likelihood_sensitivity']:.3f}",
        }
        for name, row in fitted.iterrows()
    ]
    caption = (
        f"Sensitivity to a slight power of the priors and of the likelihood; {SENSITIVE} or more "
        "is notable."
    )
    blocks = [grid("power-scaling", rows, caption, labels=2)]
    if table.attrs["imputations"] == 1:
        blocks = analysis.of_first_imputation("This") + blocks
    if len(analyses) == 1:
        return [*blocks, paragraph("The model was not refitted under other priors.", "note")]
    rows = [
        {"Quantity": table.attrs["labels"][name]}
        | {a.capitalize(): with_interval(table.loc[name, a]) for a in analyses}
        for name in fitted.index
    ]
    meanings = {
        "vague": "slope priors four times as wide as the defaults, and the intercept's twice",
        "sceptical": "95% on ratios from 0.5 to 2, across a column's two values or two SDs",
        "other baseline": (
            "piecewise constant for a spline; for a parametric distribution, a spline or another "
            "distribution whose coefficients mean the same"
        ),
    }
    if spreads := [term.title for term in analysis.problem.terms.added if term.refitted_priors()]:
        which = " and ".join(dict.fromkeys(spreads))
        meanings["vague"] += f"; four times the scale for the SD of the {which}"
        meanings["sceptical"] += f"; a quarter of the scale for the SD of the {which}"
    if analysis.problem.shrunk:
        meanings["vague"] += "; under the horseshoe, four times as many effects of twice the size"
        meanings["sceptical"] += "; under the horseshoe, a quarter as many effects of half the size"
    named = table.attrs["named"].items()
    caption = " ".join(
        [
            "Refits under other assumptions.",
            *(prose.sentence(f"{a}: {meanings[kind]}") for a, kind in named),
        ]
    )
    shifts = table["shift"].abs().groupby(level="quantity", sort=False).max()
    drawn = [name for name in fitted.index if name in shifts.nlargest(_MOST_DRAWN).index]
    if len(drawn) < len(fitted):
        caption += f" These {len(drawn)} quantities moved the most; the table has all of them."
    draw = partial(coefficient_plots.sensitivity, analysis.sensitivity, quantities=drawn)
    blocks.append(figure("sensitivity", draw, caption, rows_height(len(drawn), len(analyses))))
    level = f"{100 * table.attrs['prob']:g}%"
    return [
        *blocks,
        grid(
            "refits",
            rows,
            f"Posterior medians with {level} credible intervals. Coefficients are log ratios.",
        ),
    ]
