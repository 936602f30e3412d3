"""The report's sections, each a list of blocks."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from bayescure.checks.sensitivity import FITTED, SENSITIVE
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.coefficients import is_regression
from bayescure.core.convergence import HIGHEST_R_HAT, LOWEST_ESS
from bayescure.data.labels import group_label, term_label, versus_label
from bayescure.errors import collecting
from bayescure.reporting import (
    chain_plots,
    coefficient_plots,
    cohort_section,
    curve_plots,
    extrapolation_sections,
    lifetime_plots,
    prose,
)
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
from bayescure.reporting.style import coefficient_label, quantity_label, rows_height
from bayescure.results import description
from bayescure.results.base import Result
from bayescure.results.batch import batch_of
from bayescure.results.draws import draws_from_prior
from bayescure.results.population import stand_ins
from bayescure.results.posterior import Posterior
from bayescure.results.table import Table

_MOST_TRACES = 3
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
    for (part, term), row in ratios.iterrows():
        regression = is_regression(batch_of(result).problem, part, term)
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
            cells["p"] = probability(row["p_value"])
        if "missing_information" in row:
            cells["Missing information"] = f"{plain.loc[part, term]['missing_information']:.0%}"
        rows.append(cells)
    if not rows:
        return paragraph("The model has no coefficients.", "note")
    sooner = "later" if analysis.problem.specification.baseline.accelerated else "earlier"
    caption = (
        f"{ratios.attrs['caption']} A ratio above 1 means more events or, for the latency, "
        f"{sooner} ones."
    ) + " The intercept is at covariates 0." * any(term == "Intercept" for *_, term in ratios.index)
    return grid("coefficients", rows, caption, labels=2)


def contrast_grid(analysis: Analysis, contrast: Table, name: str) -> Block:
    names = {"risk": "Risk, %", "difference": "Difference, points", "ratio": "Risk ratio"}
    rows = [
        {
            "Quantity": names[str(kind)],
            "Of": _contrast_label(analysis, kind, row["level"]),
            "Estimate": with_interval(row, percent=kind != "ratio"),
        }
        for kind, row in contrast.iterrows()
    ]
    return grid(name, rows, contrast.attrs["caption"], labels=2)


def _contrast_label(analysis: Analysis, kind: Any, level: str) -> str:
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
    if batch_of(result).problem.groups:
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


def model(analysis: Analysis) -> list[Block]:
    result, problem = analysis.result, analysis.problem
    lines = description.facts(problem)
    wanted = ("Incidence", "Latency", "Risk", "Shape", "Baseline", "Entry", "Origin", "Horizon")
    formula = "exp(−exp(risk) F(t)), where F rises from 0 to 1"
    if not problem.family.bounded:
        formula = (
            f"1 − p + p exp(−exp(latency) Λ(t)), where {problem.specification.link}(p) = incidence"
        )
    if problem.specification.family == "none":
        formula = "the latency law's own, with no cured part"
    elif not problem.is_proportional:
        law = "the latency law's survival, given the subject's covariates"
        formula = (
            f"1 − p + p U(t), where {problem.specification.link}(p) = incidence and U is {law}"
        )
        if problem.family.bounded:
            formula = (
                "exp(−exp(risk) F(t)), where F rises from 0 at a pace that depends on the "
                "covariates"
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
    blocks += [heading("Priors"), grid("priors", rows, caption, labels=3)]
    prior = draws_from_prior(problem, 1000, 0)
    with (
        collecting(),
        stand_ins(),
    ):  # How the prior would weight the subjects says nothing about the fit.
        cure = with_interval(population_cure(prior, analysis.level), percent=True, unit="%")
    beside = ", with the data's own curve" * (problem.cohort.background is None)
    caption = f"Survival under the priors alone{beside}."
    caption += f" Their cure probability is {cure}." * (problem.specification.family != "none")
    blocks.append(
        figure(
            "prior-survival",
            partial(curve_plots.survival, prior, prob=analysis.level.prob, at_risk=False),
            caption,
            3.0,
        )
    )
    if isinstance(analysis.single, Posterior) and (
        problem.specification.family != "none" or coefficient_plots.slopes_of(result)
    ):
        draw = partial(coefficient_plots.prior_posterior, analysis.single)
        blocks += analysis.of_first_imputation("This posterior")
        blocks.append(figure("prior-and-posterior", draw, "The prior and the posterior.", 2.6))
    return blocks


def computation(analysis: Analysis) -> list[Block]:
    result, settings = analysis.single, analysis.result.settings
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
        return [*analysis.of_first_imputation("The log-likelihood"), facts(state | lines)]
    named = {
        coefficient_label(analysis.problem, *key): row
        for key, row in analysis.result.summary().iterrows()
    }
    if analysis.contrast is not None:
        named |= {
            f"{kind}, {_contrast_label(analysis, kind, row['level'])}": row
            for kind, row in analysis.contrast.iterrows()
        }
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
    fits: Any = getattr(analysis.result, "fits", [result])
    blocks = [facts({"Divergences": [str(sum(fit.divergences for fit in fits))]} | lines)]
    if not len(summary := result.summary()):
        return blocks
    worst = [":".join(key) for key in summary.sort_values("ess_bulk").index[:_MOST_TRACES]]

    def draw(ax: Any) -> None:
        for name, (left, right) in zip(worst, ax, strict=True):
            chain_plots.trace(result, name, ax=left)
            chain_plots.rank(result, name, ax=right).set_title("", loc="left")

    said = (
        "Traces and ranks of the coefficients that mixed least well. The chains should overlap, "
        "and the ranks be level."
    )
    chains = figure("chains", draw, said, 0.3 + 1.6 * len(worst), (len(worst), 2))
    return [
        *blocks,
        grid("convergence", rows, caption),
        *analysis.of_first_imputation("The figure"),
        chains,
    ]


def checks(analysis: Analysis) -> list[Block]:
    lines = {
        check.name: [
            f"{'Passed' if check.passed else 'FAILED'}, p "
            f"{'= ' * (0.001 <= check.p_value <= 0.999)}"
            f"{probability(check.p_value)}. {check.message}"
        ]
        for check in analysis.checks
    }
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
        return analysis.not_available("Prior sensitivity")
    table = analysis.sensitivity.table
    fitted, analyses = table.xs(FITTED, level="analysis"), table.index.unique("analysis")
    rows = [
        {"Quantity": quantity_label(analysis.labels, name), "Verdict": row["verdict"]}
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
    blocks = [*analysis.of_first_imputation("This"), grid("power-scaling", rows, caption, labels=2)]
    if len(analyses) == 1:
        return [*blocks, paragraph("The model was not refitted under other priors.", "note")]
    rows = [
        {"Quantity": quantity_label(analysis.labels, name)}
        | {a.capitalize(): with_interval(table.loc[name, a]) for a in analyses}
        for name in fitted.index
    ]
    meanings = {
        "vague": "slope priors four times as wide as the defaults, and the intercept's twice",
        "sceptical": "95% on ratios from 0.5 to 2, across a column's two values or two SDs",
        "other baseline": (
            "piecewise constant for a spline; for a law, a spline or a law whose coefficients "
            "mean the same"
        ),
    }
    named = table.attrs.get("named", {}).items()
    caption = " ".join(
        [
            "Refits under other assumptions.",
            *(prose.sentence(f"{a}: {meanings[kind]}") for a, kind in named),
        ]
    )
    blocks.append(
        figure(
            "sensitivity",
            analysis.sensitivity.plot,
            caption,
            rows_height(len(fitted), len(analyses)),
        )
    )
    level = f"{100 * table.attrs['prob']:g}%"
    return [
        *blocks,
        grid(
            "refits",
            rows,
            f"Posterior medians with {level} equal-tailed intervals; slopes are not exponentiated.",
        ),
    ]


def methods(analysis: Analysis) -> list[Block]:
    blocks = [paragraph(prose.methods(analysis), "draft")]
    if isinstance(analysis.single, Posterior):
        remaining = (
            "This report follows Kruschke's Bayesian Analysis Reporting Guidelines (2021). They "
            "also ask for what only you can supply: the study's goals, why the analysis is "
            "Bayesian, the grounds for any chosen prior, any decision rule, and where the data, "
            "code and saved fit can be found."
        )
        blocks.append(paragraph(remaining, "note"))
    return blocks


SECTIONS = {
    "Results": results,
    "Lifetimes": extrapolation_sections.lifetimes,
    "Other families": extrapolation_sections.families,
    "External evidence": extrapolation_sections.outside,
    "Without priors": comparison,
    "Data": cohort_section.data,
    "Model": model,
    "Checks": checks,
    "Prior sensitivity": sensitivity,
    "Computation": computation,
    "Methods paragraph": methods,
}
