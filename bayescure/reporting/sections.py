"""The report's sections, each a list of blocks."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescure.checks.sensitivity import FITTED, SENSITIVE
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.coefficients import is_regression
from bayescure.core.convergence import HIGHEST_R_HAT, LOWEST_ESS
from bayescure.data.cohort import Cohort
from bayescure.errors import collecting
from bayescure.reporting import coefficient_plots, curve_plots, prose
from bayescure.reporting.analysis import CHECKS, Analysis, population_cure
from bayescure.reporting.blocks import (
    Block,
    facts,
    figure,
    grid,
    heading,
    paragraph,
    probability,
    with_interval,
)
from bayescure.reporting.style import rows_height
from bayescure.results import description
from bayescure.results.base import Result
from bayescure.results.batch import batch_of
from bayescure.results.draws import draws_from_prior
from bayescure.results.posterior import Posterior
from bayescure.results.table import Table

_NAMES = {
    "nuts": "Posterior",
    "laplace": "Posterior",
    "npmle": "NPMLE",
    "mle": "Maximum likelihood",
    "map": "Mode",
}


def _ratios(result: Result, analysis: Analysis) -> Table:
    with collecting():  # That probit coefficients stay as they are; the caption says it.
        return result.summary(analysis.level.prob, exponentiate=True)


def _left_out(analysis: Analysis, *names: str) -> list[Block]:
    reasons = analysis.left_out
    return [
        paragraph(f"{name}: not available. {reasons[name]}", "note")
        for name in names
        if name in reasons
    ]


def _coefficient_table(analysis: Analysis) -> Block:
    result = analysis.result
    ratios, plain, rows = _ratios(result, analysis), result.summary(analysis.level.prob), []
    for (part, term), row in ratios.iterrows():
        regression = is_regression(batch_of(result).problem, part, term)
        exponentiated = regression and (
            part != "incidence" or batch_of(result).problem.specification.link != "probit"
        )
        cells = {"Part": part, "Term": term, "Ratio": with_interval(row) if exponentiated else ""}
        cells["Coefficient"] = with_interval(plain.loc[part, term])
        if isinstance(result, Posterior):
            above = result.probability(f"{part}:{term}", above=0) if regression else np.nan
            cells["P(> 0)"] = probability(np.nan if term == "Intercept" else above)
        else:
            cells["p"] = probability(row["p_value"])
        rows.append(cells)
    caption = (
        f"{ratios.attrs['caption']} A ratio above 1 means more events or, for the latency, earlier "
        "ones. The intercept is at covariates 0."
    )
    return grid(rows, caption, labels=2)


def results(analysis: Analysis) -> list[Block]:
    result, prob, blocks = analysis.result, analysis.level.prob, []
    if not analysis.usable:
        return [_coefficient_table(analysis)]
    shown: dict[str, Any] = {"by": analysis.grouping, "prob": prob}
    caption = (
        "The model's curve for "
        f"{'each group as it is' if analysis.grouping else 'the population'}, "
        f"with a pointwise {prose.interval_name(analysis)}."
    )
    blocks.append(figure(partial(curve_plots.survival, result, **shown), caption))
    if (contrast := analysis.contrast) is not None:
        names = {"risk": "Risk, %", "difference": "Difference, points", "ratio": "Risk ratio"}
        rows = [
            {
                "Quantity": names[str(kind)],
                "Of": row["level"],
                "Estimate": with_interval(row, percent=kind != "ratio"),
            }
            for kind, row in contrast.iterrows()
        ]
        blocks += [heading("Standardised risks"), grid(rows, contrast.attrs["caption"], labels=2)]
    blocks += _left_out(analysis, "Standardised risks", "Cure probability")
    blocks += [heading("Coefficients"), _coefficient_table(analysis)]
    if batch_of(result).problem.groups:
        effects = result.group_effects(prob)
        rows = [
            {"Part": part, "Group": f"{column} = {group}", "Intercept": with_interval(row)}
            for (part, column, group), row in effects.iterrows()
        ]
        blocks += [heading("Groups"), grid(rows, effects.attrs["caption"], labels=2)]
    if not isinstance(batch_of(result).problem.basis, StepBasis):
        rate = "event" if batch_of(result).problem.cohort.background is None else "excess death"
        caption = f"The {rate} rate among all who are still event-free, cured or not."
        blocks += [
            heading("Hazard"),
            figure(partial(curve_plots.hazard, result, **shown), caption, 3.2),
        ]
    return blocks


def comparison(analysis: Analysis) -> list[Block]:
    blocks = _left_out(analysis, "NPMLE", "Maximum likelihood")
    if analysis.comparison is None:
        return blocks
    fits = {_NAMES[fit.settings["method"]]: fit for fit in (analysis.result, analysis.comparison)}
    tables = {name: _ratios(fit, analysis) for name, fit in fits.items()}
    rows = [
        {"Part": part, "Term": term}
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
        blocks.append(figure(draw, said, rows_height(len(slopes), 2)))
    return [*blocks, grid(rows, caption, labels=2)]


def _describe(cohort: Cohort, column: pd.Series) -> str:
    if column.dtype.kind == "f" and column.nunique() > 2:
        median = np.quantile(column, 0.5, method="inverted_cdf", weights=cohort.counts)
        return f"median {median:.4g}, from {column.min():.4g} to {column.max():.4g}"
    counts = pd.Series(cohort.counts).groupby(column.reset_index(drop=True), observed=True).sum()
    shown = [
        f"{f'{v:g}' if isinstance(v, float) else v} in {n:,.0f}" for v, n in counts.head(8).items()
    ]
    return "; ".join(shown) + (f"; and {len(counts) - 8} more" if len(counts) > 8 else "")


def data(analysis: Analysis) -> list[Block]:
    problem = analysis.problem
    lines = description.facts(problem)
    shown = {"Outcome": [repr(problem.specification.outcome)]}
    shown |= {
        k: lines[k]
        for k in ("Rows", "Censoring", "Times", "Set aside", "Adjusted", "Weights", "Background")
        if k in lines
    }
    if described := [
        f"{name}: {_describe(problem.cohort, c)}" for name, c in problem.cohort.covariates.items()
    ]:
        shown["Covariates"] = described
    caption = "Entry, the risk set and the events. A window is counted at its midpoint."
    return [facts(shown), figure(partial(curve_plots.entry, analysis.result), caption, 3.0)]


def model(analysis: Analysis) -> list[Block]:
    result, problem = analysis.result, analysis.problem
    lines = description.facts(problem)
    wanted = ("Incidence", "Latency", "Risk", "Baseline", "Entry", "Origin", "Horizon")
    formula = "exp(−exp(risk) F(t)), where F rises from 0 to 1"
    if not problem.family.bounded:
        formula = (
            f"1 − p + p exp(−exp(latency) Λ(t)), where {problem.specification.link}(p) = incidence"
        )
    likelihood = (
        "Each subject contributes the density of its event time, or the probability of its window "
        "or of outlasting follow-up, given that it was event-free at entry."
    )
    if problem.specification.entry_model is not None:
        likelihood += " The density of its entry time, among those selected, contributes too."
    shown = {"Survival": [f"S(t) = {formula}"]} | {k: lines[k] for k in wanted if k in lines}
    blocks = [paragraph(f"This is {prose.model_in_words(analysis)}. {likelihood}"), facts(shown)]
    if result.settings["method"] in ("npmle", "mle") or not problem.priors:
        return blocks
    rows = [
        {
            "Parameter": name,
            "Prior": repr(prior),
            "Source": "chosen" if name in problem.chosen else "default",
        }
        | {"95% of it": "{:.3g} to {:.3g}".format(*prior.interval()).replace("-", "−")}
        for name, prior in problem.priors.items()
    ]
    caption = (
        "In the data's own units. The defaults are meant to be weakly informative. "
        + description.combined_priors(problem)
    )
    blocks += [heading("Priors"), grid(rows, caption, labels=3)]
    prior = draws_from_prior(problem, 1000, 0)
    with collecting():  # How the prior would weight the subjects says nothing about the fit.
        cure = with_interval(population_cure(prior, analysis.level), percent=True, unit="%")
    beside = ", with the data's own curve" * (problem.cohort.background is None)
    caption = f"Survival under the priors alone{beside}. Their cure probability is {cure}."
    blocks.append(
        figure(partial(curve_plots.survival, prior, prob=analysis.level.prob), caption, 3.0)
    )
    if isinstance(result, Posterior):
        draw = partial(coefficient_plots.prior_posterior, result)
        blocks.append(figure(draw, "The prior and the posterior.", 2.6))
    return blocks


def computation(analysis: Analysis) -> list[Block]:
    result, settings = analysis.result, analysis.result.settings
    versions, _ = settings.pop("versions"), settings.pop("audit", None)
    lines = {
        "Settings": [
            ", ".join(
                f"{k} = {f'{v:.3g}' if isinstance(v, float) else v}" for k, v in settings.items()
            )
        ],
        "Software": [", ".join(f"{name} {version}" for name, version in versions.items())],
    }
    if not isinstance(result, Posterior):
        state = {
            "Converged": ["yes" if result.converged else "NO"],
            "Log-likelihood": [f"{result.log_likelihood:.4f}"],
        }
        return [facts(state | lines)]
    named = {": ".join(key): row for key, row in result.summary().iterrows()}
    if analysis.contrast is not None:
        named |= {f"{kind}, {row['level']}": row for kind, row in analysis.contrast.iterrows()}
    rows = [
        {
            "Quantity": name,
            "R-hat": f"{r['r_hat']:.3f}",
            "Bulk ESS": f"{r['ess_bulk']:,.0f}",
            "Tail ESS": f"{r['ess_tail']:,.0f}",
        }
        for name, r in named.items()
    ]
    caption = (
        f"R-hat should be below {HIGHEST_R_HAT}, and each effective sample size (ESS) above "
        f"{LOWEST_ESS}."
    )
    return [facts({"Divergences": [str(result.divergences)]} | lines), grid(rows, caption)]


def checks(analysis: Analysis) -> list[Block]:
    lines = {
        check.name: [
            f"{'Passed' if check.passed else 'FAILED'}, p "
            f"{'= ' * (0.001 <= check.p_value <= 0.999)}"
            f"{probability(check.p_value)}. {check.message}"
        ]
        for check in analysis.checks
    }
    blocks = [facts(lines)] if lines else []
    if analysis.predictive is not None:
        caption = "Cohorts simulated from the fit, entered and censored as the real one was."
        blocks.append(figure(partial(curve_plots.predictive, analysis.predictive), caption))
    return blocks + _left_out(analysis, *CHECKS)


def sensitivity(analysis: Analysis) -> list[Block]:
    if analysis.sensitivity is None:
        return _left_out(analysis, "Prior sensitivity")
    table = analysis.sensitivity.table
    fitted, analyses = table.xs(FITTED, level="analysis"), table.index.unique("analysis")
    rows = [
        {"Quantity": str(name), "Verdict": row["verdict"]}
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
    blocks = [grid(rows, caption, labels=2)]
    if len(analyses) == 1:
        return [*blocks, paragraph("The model was not refitted under other priors.", "note")]
    rows = [
        {"Quantity": name} | {a.capitalize(): with_interval(table.loc[name, a]) for a in analyses}
        for name in fitted.index
    ]
    meanings = {
        "vague": "slope priors four times as wide as the defaults, and the intercept's twice",
        "sceptical": "95% on ratios from 0.5 to 2, across a column's two values or two SDs",
        "other baseline": "piecewise constant for a spline, or else a spline",
    }
    named = table.attrs.get("named", {}).items()
    caption = " ".join(
        [
            "Refits under other assumptions.",
            *(prose.sentence(f"{a}: {meanings[kind]}") for a, kind in named),
        ]
    )
    blocks.append(
        figure(analysis.sensitivity.plot, caption, rows_height(len(fitted), len(analyses)))
    )
    level = f"{100 * table.attrs['prob']:g}%"
    return [
        *blocks,
        grid(
            rows,
            f"Posterior medians with {level} equal-tailed intervals; slopes are not exponentiated.",
        ),
    ]


def methods(analysis: Analysis) -> list[Block]:
    blocks = [paragraph(prose.methods(analysis), "draft")]
    if isinstance(analysis.result, Posterior):
        remaining = (
            "This report follows Kruschke's Bayesian Analysis Reporting Guidelines (2021). They "
            "also "
            "ask for what only you can supply: the study's goals, why the analysis is Bayesian, "
            "the "
            "grounds for any chosen prior, any decision rule, and where the data, code and saved "
            "fit can be found."
        )
        blocks.append(paragraph(remaining, "note"))
    return blocks


SECTIONS = {
    "Results": results,
    "Without priors": comparison,
    "Data": data,
    "Model": model,
    "Checks": checks,
    "Prior sensitivity": sensitivity,
    "Computation": computation,
    "Methods paragraph": methods,
}
