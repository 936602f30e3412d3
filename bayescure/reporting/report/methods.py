"""The report's draft of a methods paragraph."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from bayescure.checks.sensitivity import FITTED
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.reporting.report.analysis import Analysis
from bayescure.reporting.report.blocks import Block, paragraph
from bayescure.reporting.report.prose import interval_name, sentence
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.kinds.average import Average
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.printing import Line
from bayescure.results.shrunk import unlisted_columns

_ALGORITHMS = {
    "newton": "Newton's method",
    "em": "the EM algorithm",
    "ghost": "the ghost-copy EM algorithm",
    "L-BFGS": "L-BFGS",
}
_METHODS = {
    "npmle": "nonparametric maximum likelihood",
    "mle": "maximum likelihood",
    "map": "the posterior mode",
}
_MOST_LISTED_PRIORS = 4
_DEFAULT_PRIORS = "bayescure's weakly informative defaults, which are in the table of priors."
_GUIDELINES = (
    "This report follows Kruschke's Bayesian Analysis Reporting Guidelines (2021). They also ask "
    "for what only you can supply: the study's goals, why the analysis is Bayesian, the grounds "
    "for any chosen prior, any decision rule, and where the data, code and saved fit can be found."
)


def _covariates(problem: Problem, part: str) -> str:
    data, labels = problem.cohort.covariates, problem.specification.labels
    words = [text for term in problem.terms.of(part) for text in term.in_words(data, labels)]
    if unlisted := unlisted_columns([problem]):
        names = {labels.column(column) for column in unlisted}
        if len(listed := [text for text in words if text not in names]) < len(words):
            words = [*listed, f"{len(words) - len(listed):,} columns under the horseshoe"]
    separator = "; " if any("," in text for text in words) else ", "
    return separator.join(words) or "no covariates"


def model_in_words(analysis: Analysis) -> str:
    specification = analysis.problem.specification
    formulas = {part: _covariates(analysis.problem, part) for part in specification.formulas}
    timing = (
        "accelerated failure times"
        if specification.baseline.accelerated
        else "proportional hazards"
    )
    if "shape" in formulas and not specification.baseline.accelerated:
        timing = "a hazard regression"
    shape = (
        f", and a baseline whose shape depends on {formulas['shape']}"
        if "shape" in formulas
        else ""
    )
    if specification.family == "none":
        return f"a survival model without cure, with {timing} ({formulas['latency']}){shape}"
    if "risk" in formulas and analysis.problem.is_proportional:
        return (
            "a promotion-time cure model, in which hazards are proportional "
            f"({formulas['risk']}) and the cumulative hazard is bounded"
        )
    if "risk" in formulas:
        inside = (
            f" and {timing} for its timing ({formulas['latency']})" if "latency" in formulas else ""
        )
        return (
            "a promotion-time cure model, with a regression for its bounded hazard "
            f"({formulas['risk']}){inside}{shape}"
        )
    if getattr(specification.baseline, "levels_off", False) and np.isinf(
        analysis.problem.basis.horizon
    ):
        return (
            f"a mixture model, with a {specification.link} regression for being uncured "
            f"({formulas['incidence']}) and {timing} ({formulas['latency']}) in a distribution "
            f"that can itself level off{shape}"
        )
    return (
        f"a mixture cure model, with a {specification.link} regression for ever having the event "
        f"({formulas['incidence']}) and {timing} for its timing among the "
        f"uncured ({formulas['latency']}){shape}"
    )


def _data_sentences(analysis: Analysis) -> list[str]:
    problem = analysis.problem
    rows, counts = problem.observations, problem.cohort.subject_counts
    windows = counts[rows.kind == Kind.WINDOW].sum() * (rows.resolution is None)
    events = f"{counts[rows.event].sum():,.0f} had the event"
    if analysis.labels.event and not analysis.cause:
        events += f" ({analysis.labels.event})"
    if windows:
        events += f" ({windows:,.0f} known only within an interval)"
    words = [f"We analysed {counts.sum():,.0f} subjects, of whom {events}."]
    if rows.resolution is not None:
        words.append(f"Times were {description.rounding_in_words(problem)}.")
    if not analysis.cause and (censored := description.censoring_in_words([problem])):
        words.append(f"We took as censoring: {'; '.join(censored)}.")
    if rows.set_aside:
        words.append(f"We set aside {'; '.join(description.facts(problem)[Line.SET_ASIDE])}.")
    return words


def _model_sentences(analysis: Analysis) -> list[str]:
    problem = analysis.problem
    rows, specification = problem.observations, problem.specification
    words = [
        f"We fitted {model_in_words(analysis)}.",
        sentence(description.meaning_of_cure(problem)),
    ]
    words.append(f"The baseline hazard was {problem.basis.in_brief}.")
    if specification.entry_model is not None:
        words.append(
            f"Entry times were modelled by a truncated {specification.entry_model} distribution, "
            "allowing for selection."
        )
    elif problem.cohort.by_subject().observations.delayed:
        words.append(
            "We allowed for delayed entry (left truncation) by conditioning on being event-free at "
            "entry, so probabilities are for those event-free at "
            f"{description.a_time(problem, rows.origin)}."
        )
    if problem.cohort.subjects is not None:
        words.append(
            "Covariates were time-varying, with a (start, stop] row for each period in which a "
            "subject's were constant."
        )
    if specification.external is not None:
        words.append(
            "External data entered as binomial terms: "
            f"{description.facts(problem)[Line.EXTERNAL][0]}."
        )
    if not problem.cohort.counted:
        words.append(f"Each subject was weighted by {description.weights_in_words(problem)}.")
    if specification.background_hazard is not None:
        words.append(
            "The hazard was the excess over expected mortality "
            f"({specification.background_hazard})."
        )
    return words


def _prior_sentences(problem: Problem) -> list[str]:
    """The user's own priors in full; and the defaults too, if they are few."""
    named = description.prior_labels(problem)
    defaults = [
        n for n in problem.priors if n not in problem.chosen and not n.startswith("baseline:")
    ]
    listed = [name for name in problem.priors if name in problem.chosen]
    if len(defaults) <= _MOST_LISTED_PRIORS:
        listed += defaults
    sharing = defaultdict(list)
    for name in listed:
        sharing[str(problem.priors[name])].append(named[name])
    each = "; ".join(f"{prior} for {', '.join(names)}" for prior, names in sharing.items())
    if not listed:
        return [f"All priors were {_DEFAULT_PRIORS}"]
    words = [*description.horseshoes(problem), f"Priors were {each}."]
    if len(defaults) <= _MOST_LISTED_PRIORS:
        words.append(description.combined_priors(problem, named))
    if len(listed) < len(problem.priors):
        words.append(f"The other priors were {_DEFAULT_PRIORS}")
    return words


def _posterior_sentences(analysis: Analysis, posterior: Posterior) -> list[str]:
    settings, summary = posterior.settings, analysis.result.summary()
    problem = batch_of(posterior).problem
    how = (
        "Markov chain Monte Carlo" if settings["method"] == "external" else "the No-U-Turn sampler"
    )
    if settings["method"] == "laplace":
        how = (
            "a normal approximation with Pareto-smoothed importance sampling (k-hat "
            f"{settings['k_hat']:.2f})"
        )
    words = [
        *_prior_sentences(problem),
        f"We drew from the posterior by {how}, with {settings['chains']} chains of "
        f"{settings['draws']:,} draws after {settings['tune']:,} of warm-up; "
        f"{posterior.divergences} "
        f"draws diverged, the coefficients' largest R-hat was {summary['r_hat'].max():.3f} and "
        f"their smallest bulk effective sample size {summary['ess_bulk'].min():,.0f}.",
        f"We report posterior medians with {interval_name(analysis)}s (equal-tailed).",
    ]
    return words


def _sensitivity_sentence(analysis: Analysis) -> str:
    if analysis.sensitivity is None:
        return ""
    others = [
        name for name in analysis.sensitivity.table.index.unique("analysis") if name != FITTED
    ]
    refits = f" and by refitting under alternatives ({', '.join(others)})" if others else ""
    return f"We assessed sensitivity to the priors by power-scaling{refits}."


def _estimation_sentences(analysis: Analysis) -> list[str]:
    result, settings, words = analysis.single, analysis.result.settings, []
    if isinstance(result, Posterior):
        words += _posterior_sentences(analysis, result)
    else:
        words.append(
            f"Estimation was by {_METHODS[settings['method']]}, using "
            f"{_ALGORITHMS[settings['algorithm']]}."
        )
        if settings["variance"] is not None:
            variance = settings["variance"].replace("_", " ")
            words.append(f"We report {interval_name(analysis)}s from the {variance} variance.")
    if count := settings.get("imputations"):
        how = "stacking their draws" if isinstance(result, Posterior) else "Rubin's rules"
        words.append(
            f"We fitted each of {count} imputed data sets so, and pooled the results by {how}."
        )
    return words


def _closing_sentences(whole: Analysis) -> list[str]:
    words = [*dict.fromkeys(map(_sensitivity_sentence, [whole, *whole.models]))]
    if whole.contrasts or whole.incidences is not None:
        how = "Risks were standardised over the cohort's covariates"
        if whole.problem.cohort.by_subject().observations.delayed:
            how += ", weighting each subject by the inverse probability of selection"
        words.append(f"{how}.")
    if whole.subgroups:
        variables = ", ".join(next(iter(whole.subgroups.values())).interactions)
        words.append(f"They were also standardised within subgroups ({variables}).")
    return [
        *words,
        f"The analysis used bayescure {whole.result.settings['versions']['bayescure']}.",
    ]


def _opening_sentences(whole: Analysis) -> list[str]:
    """How several models make one result."""
    words = []
    if whole.causes:
        causes = f"{', '.join(whole.causes[:-1])} and {whole.causes[-1]}"
        words.append(
            f"We treated {causes} as competing risks. We modelled each cause's "
            "hazard with the others as censoring, and combined the fits into cumulative incidences."
        )
        if censored := description.censoring_in_words(
            batch_of(whole.result).components[0].problems
        ):
            words.append(f"For every cause we took as censoring: {'; '.join(censored)}.")
    if isinstance(whole.result, Average):
        weights = ", ".join(f"{name} {weight:.2f}" for name, weight in whole.result.weights.items())
        words.append(
            "We averaged over models by mixing their posterior draws, with weights from "
            f"leave-one-out cross-validation ({weights})."
        )
    return words


def methods(whole: Analysis) -> list[Block]:
    words = _opening_sentences(whole)
    each = [
        [*_data_sentences(model), *_model_sentences(model), *_estimation_sentences(model)]
        for model in whole.models
    ]
    shared = [text for text in each[0] if text and all(text in own for own in each)]
    blocks = [
        paragraph(" ".join(filter(None, words + shared + _closing_sentences(whole))), "draft")
    ]
    for model, own in zip(whole.models, each, strict=True):
        if only_its := [text for text in own if text and text not in shared]:
            blocks.append(paragraph(" ".join([f"{model.title}.", *only_its]), "draft"))
    if batch_of(whole.result).has_draws:
        blocks.append(paragraph(_GUIDELINES, "note"))
    return blocks
