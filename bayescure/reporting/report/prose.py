"""The report's sentences: the finding, the cautions and the methods paragraph."""

from __future__ import annotations

from functools import partial

import numpy as np

from bayescure.checks.check import SUBSET
from bayescure.checks.families import CLOSE_AIC
from bayescure.checks.sensitivity import FITTED, contrast_time
from bayescure.data.labels import group_label, versus_label
from bayescure.data.observations import Kind
from bayescure.reporting.plots.style import quantity_label
from bayescure.reporting.report.analysis import CHECKS, Analysis
from bayescure.reporting.report.blocks import with_interval
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.kinds.posterior import Posterior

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
CAUSAL = "The contrast is causal only if the model's covariates remove all confounding."


def interval_name(analysis: Analysis) -> str:
    kind = {"nuts": "credible", "laplace": "credible", "external": "credible", "map": "approximate"}
    return (
        f"{analysis.level.level} {kind.get(analysis.result.settings['method'], 'confidence')} "
        "interval"
    )


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def finding(analysis: Analysis) -> list[str]:
    if not analysis.usable:
        return ["The fit did not converge, so there is no finding to report."]
    problem, found, level = analysis.problem, [], f"{interval_name(analysis)} "
    net = "net " * bool(problem.cohort.background is not None or description.rival_codes([problem]))
    labels, variable, time = analysis.labels, str(analysis.variable), contrast_time(problem)
    event = (labels.event or "the event") + (
        f" by {description.a_time(problem, time)}" if time else ""
    )
    if (contrast := analysis.contrast) is not None:
        risks, differences, ratios = (contrast.loc[[k]] for k in ("risk", "difference", "ratio"))
        shares = [
            f"{100 * row.estimate:.3g}% for {group_label(labels, variable, row.level)}"
            for row in risks.itertuples()
        ]
        found.append(
            f"The standardised {net}risk of {event} is {', '.join(shares[:-1])} and {shares[-1]}."
        )
        for (_, difference), (_, ratio) in zip(
            differences.iterrows(), ratios.iterrows(), strict=True
        ):
            versus = versus_label(labels, variable, ratio["level"])
            start = f"For {versus.removeprefix(variable + ' ')}, the"
            gap = with_interval(difference, percent=True, unit=" percentage points", level=level)
            found[-1] += f" {start} difference is {gap} and the risk ratio {with_interval(ratio)}."
            level = ""
    if analysis.cure is not None:
        cure = with_interval(analysis.cure, percent=True, unit="%", level=level)
        found.append(f"The {net}cure probability in the population is {cure}.")
    if analysis.families is not None:
        cures = 100 * analysis.families["cure"]
        found[-1] += (
            " It is extrapolated: across parametric families it runs from "
            f"{cures.min():.3g}% to {cures.max():.3g}%."
        )
    return found


def small_print(analysis: Analysis) -> str:
    problem = analysis.problem
    words = [sentence(description.meaning_of_cure(problem)), description.conditioning(problem)]
    words.append(description.net_of_causes(batch_of(analysis.result)).strip())
    words.append(
        description.as_at_entry(problem).replace(", or its first in the group", "").strip()
    )
    cohort = problem.cohort
    if not cohort.counted and analysis.result.settings["method"] not in ("npmle", "mle"):
        words.append(
            "The intervals take the sampling weights at their effective size, which is approximate."
            if np.allclose(cohort.weights, cohort.worth)
            else "The intervals take the weights as counts of subjects, so they are not calibrated."
        )
    if analysis.contrast is not None:
        words.append(CAUSAL)
    return " ".join(filter(None, words))


def failed_checks(analysis: Analysis) -> list[str]:
    return [
        f"{check.name} failed. {check.message}" for check in analysis.checks if not check.passed
    ]


def cautions(analysis: Analysis) -> list[str]:
    """Everything that should be read before the finding is believed."""
    found = [*map(str, analysis.result.warnings), *failed_checks(analysis)]
    if (table := analysis.families) is not None and analysis.cure is not None:
        close = table[table["aic"] < table["aic"].min() + CLOSE_AIC]
        outside = close[~close["cure"].between(analysis.cure["lower"], analysis.cure["upper"])]
        found += [
            f"The {name} family is among the best by AIC, and puts cure at "
            f"{100 * cure:.3g}%, outside this fit's interval."
            for name, cure in outside["cure"].items()
        ]
    return found + sensitivity_cautions(analysis)


def sensitivity_cautions(analysis: Analysis) -> list[str]:
    found = []
    if analysis.sensitivity is not None:
        table = analysis.sensitivity.table.rename(
            index=partial(quantity_label, analysis.labels), level="quantity"
        )
        doubtful = table.xs(FITTED, level="analysis").query("verdict != 'robust'")
        for (verdict, reason), rows in doubtful.groupby(["verdict", "reason"], sort=False):
            found.append(f"{verdict.capitalize()}: {'; '.join(rows.index)}. {reason}")
        for label, kind in table.attrs.get("named", {}).items():
            shifts = table["shift"].xs(label, level="analysis").abs()
            if kind == "other baseline" and shifts.max() > 1:
                moved = "; ".join(shifts.index[shifts > 1])
                found.append(f"Another baseline moves these by over one posterior SD: {moved}.")
        found += table.attrs["warnings"]
    return found


def checked(analysis: Analysis) -> str:
    """Which checks ran, and which could not."""
    names = {
        "Passed": [check.name for check in analysis.checks if check.passed],
        "Failed": [check.name for check in analysis.checks if not check.passed],
        "Could not be run": [name for name in CHECKS if name in analysis.left_out],
    }
    words = [] if analysis.checks else ["No check of the model's assumptions could be run."]
    words += [f"{state}: {'; '.join(each)}." for state, each in names.items() if each]
    for check in analysis.checks:
        if subset := check.message.partition(SUBSET)[2]:
            words.append(f"{check.name} used a random {subset}")
    if against := analysis.result.settings.get("audit"):
        words.append(f"The fit was audited against {against}.")
    return " ".join(filter(None, words))


def model_in_words(analysis: Analysis) -> str:
    specification = analysis.problem.specification
    formulas = {
        part: "no covariates" if formula.strip() == "1" else formula
        for part, formula in specification.formulas.items()
    }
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
            f"a mixture model, with a {specification.link} regression for being susceptible "
            f"({formulas['incidence']}) and {timing} ({formulas['latency']}) in a law that can "
            f"itself level off{shape}"
        )
    return (
        f"a mixture cure model, with a {specification.link} regression for ever having the event "
        f"({formulas['incidence']}) and {timing} for its timing among the "
        f"susceptible ({formulas['latency']}){shape}"
    )


def _data_sentences(analysis: Analysis) -> list[str]:
    problem = analysis.problem
    rows, specification = problem.observations, problem.specification
    counts = problem.cohort.heads
    windows = counts[rows.kind == Kind.WINDOW].sum() * (rows.resolution is None)
    words = [
        f"We analysed {counts.sum():,.0f} subjects, of whom {counts[rows.event].sum():,.0f} had "
        f"the event{f' ({analysis.labels.event})' * bool(analysis.labels.event)}"
        f"{f' ({windows:,.0f} known only within an interval)' if windows else ''}."
    ]
    if rows.resolution is not None:
        words.append(f"Times were {description.rounding_in_words(problem)}.")
    if censored := description.censoring_in_words([problem]):
        words.append(f"We took as censoring: {'; '.join(censored)}.")
    if rows.set_aside:
        words.append(f"We set aside: {'; '.join(description.facts(problem)['Set aside'])}.")
    words += [
        f"We fitted {model_in_words(analysis)}.",
        sentence(description.meaning_of_cure(problem)),
    ]
    words.append(f"The baseline hazard was: {problem.basis.words}.")
    if specification.entry_model is not None:
        words.append(
            f"Entry times were modelled by a truncated {specification.entry_model} law, allowing "
            "for selection."
        )
    elif problem.cohort.by_subject().observations.delayed:
        words.append(
            "We allowed for delayed entry by conditioning on being event-free at entry, so "
            f"probabilities are for those event-free at time {rows.origin:g}."
        )
    if problem.cohort.subjects is not None:
        words.append(
            "Covariates were updated over time, each subject contributing a spell for each "
            "set of values."
        )
    if specification.external is not None:
        words.append(
            "External evidence entered as binomial terms: "
            f"{description.facts(problem)['External'][0]}."
        )
    if not problem.cohort.counted:
        words.append(f"Each subject was weighted by {description.weights_in_words(problem)}.")
    if specification.background_hazard is not None:
        words.append(
            "The hazard was the excess over expected mortality "
            f"({specification.background_hazard})."
        )
    return words


def _posterior_sentences(analysis: Analysis, posterior: Posterior) -> list[str]:
    settings, summary = posterior.settings, analysis.result.summary()
    priors = batch_of(posterior).problem.priors.items()
    own = "; ".join(
        f"{name} ~ {prior}" for name, prior in priors if not name.startswith("baseline:")
    )
    how = (
        "Markov chain Monte Carlo" if settings["method"] == "external" else "the No-U-Turn sampler"
    )
    if settings["method"] == "laplace":
        how = (
            "a normal approximation with Pareto-smoothed importance sampling (k-hat "
            f"{settings['k_hat']:.2f})"
        )
    words = [
        f"Priors were {own}; those of the baseline are in the table of priors."
        if own
        else "The priors are in the table.",
        description.combined_priors(batch_of(posterior).problem),
        f"We drew from the posterior by {how}, with {settings['chains']} chains of "
        f"{settings['draws']:,} draws after {settings['tune']:,} of warm-up; "
        f"{posterior.divergences} "
        f"draws diverged, the coefficients' largest R-hat was {summary['r_hat'].max():.3f} and "
        f"their smallest bulk effective sample size {summary['ess_bulk'].min():,.0f}.",
        f"We report posterior medians with {analysis.level.level} equal-tailed credible intervals.",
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


def _closing_sentences(analysis: Analysis, standardised: bool) -> list[str]:
    words = [_sensitivity_sentence(analysis)]
    if standardised:
        delayed = analysis.problem.cohort.by_subject().observations.delayed
        weighted = ", weighting each subject by the inverse probability of selection" * delayed
        words.append(f"Risks were standardised over the cohort's covariates{weighted}.")
    return [
        *words,
        f"The analysis used bayescure {analysis.result.settings['versions']['bayescure']}.",
    ]


def methods(analysis: Analysis) -> str:
    words = [*_data_sentences(analysis), *_estimation_sentences(analysis)]
    return " ".join(
        filter(None, words + _closing_sentences(analysis, analysis.contrast is not None))
    )


def competing_methods(each: dict[str, Analysis], joint: Analysis) -> str:
    words = [
        f"We treated {' and '.join(each)} as competing risks. We modelled each cause's hazard with "
        "the others as censoring, and combined the fits into cumulative incidences."
    ]
    if censored := description.censoring_in_words([a.problem for a in each.values()]):
        words.append(f"For every cause we took as censoring: {'; '.join(censored)}.")
    for name, analysis in each.items():
        own = [*_data_sentences(analysis), *_estimation_sentences(analysis)]
        own[0] = own[0].replace(f"the event ({analysis.labels.event})", "the event")
        own = [text for text in own if not text.startswith("We took as censoring")]
        words += [f"For {name}:", *(text for text in own if text not in words)]
    return " ".join(filter(None, words + _closing_sentences(joint, True)))
