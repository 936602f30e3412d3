"""The report's account of the model and its priors."""

from __future__ import annotations

from functools import partial

from bayescure.errors import collecting
from bayescure.reporting.numbers import with_interval
from bayescure.reporting.plots import coefficients as coefficient_plots
from bayescure.reporting.plots import curves as curve_plots
from bayescure.reporting.report.analysis import Analysis, population_cure
from bayescure.reporting.report.blocks import (
    Block,
    facts,
    figure,
    grid,
    heading,
    paragraph,
)
from bayescure.reporting.report.methods import model_in_words
from bayescure.results import description
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.kinds.prior import draws_from_prior
from bayescure.results.printing import Line


def model(analysis: Analysis) -> list[Block]:
    result, problem = analysis.result, analysis.problem
    lines = description.facts(problem)
    wanted = (
        Line.INCIDENCE,
        Line.LATENCY,
        Line.RISK,
        Line.SHAPE,
        Line.BASELINE,
        Line.ENTRY,
        Line.ORIGIN,
        Line.HORIZON,
    )
    formula = "exp(−exp(risk) F(t)), where F rises from 0 to 1"
    if not problem.family.bounded:
        formula = (
            f"1 − p + p exp(−exp(latency) Λ(t)), where {problem.specification.link}(p) = incidence"
        )
    if problem.specification.family == "none":
        formula = "that of the latency's distribution, with no cured part"
    elif not problem.is_proportional:
        law = "the survival of the uncured, given the subject's covariates"
        formula = (
            f"1 − p + p U(t), where {problem.specification.link}(p) = incidence and U is {law}"
        )
        if problem.family.bounded:
            formula = (
                "exp(−exp(risk) F(t)), where F rises from 0 at a pace that depends on the "
                "covariates"
            )
    likelihood = (
        "Each subject contributes the density of its event time, or the probability of its "
        "censoring interval or of outlasting follow-up, given that it was event-free at entry."
    )
    if problem.specification.entry_model is not None:
        likelihood += " The density of its entry time, among those selected, contributes too."
    shown = {"Survival": [f"S(t) = {formula}"]} | {k: lines[k] for k in wanted if k in lines}
    blocks = [paragraph(f"This is {model_in_words(analysis)}. {likelihood}"), facts(shown)]
    if result.settings["method"] in ("npmle", "mle") or not problem.priors:
        return blocks
    named = description.prior_labels(problem)
    rows = [
        {
            "Parameter": named[name],
            "In priors=": name,
            "Prior": repr(prior),
            "Source": "chosen" if name in problem.chosen else "default",
        }
        | {"95% of it": "{:.3g} to {:.3g}".format(*prior.interval()).replace("-", "−")}
        for name, prior in problem.priors.items()
    ]
    caption = " ".join(
        [
            "In the data's own units. The defaults are meant to be weakly informative.",
            *description.horseshoes(problem),
            description.combined_priors(problem, named),
        ]
    )
    blocks += [heading("Priors"), grid("priors", rows, caption, labels=4)]
    prior = draws_from_prior(problem, 1000, 0)
    with collecting():  # How the prior would weight the subjects says nothing about the fit.
        cure = with_interval(population_cure(prior, analysis.level), percent=True, unit="%")
    caption = "Survival under the priors alone."
    if problem.cohort.background is None:
        caption = "Survival under the priors alone, with the data's own curve."
    if problem.specification.family != "none":
        caption += f" Their cure probability is {cure}."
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
