"""The report's sentences: the finding, the cautions and the methods paragraph."""

from __future__ import annotations

import numpy as np

from bayescure.checks.sensitivity import FITTED
from bayescure.data.observations import Kind
from bayescure.reporting.analysis import CHECKS, Analysis
from bayescure.reporting.blocks import with_interval
from bayescure.results import description
from bayescure.results.batch import batch_of
from bayescure.results.posterior import Posterior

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


def interval_name(analysis: Analysis) -> str:
    kind = {"nuts": "credible", "laplace": "credible", "map": "approximate"}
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
    net = "net " * (problem.specification.background_hazard is not None)
    if (contrast := analysis.contrast) is not None:
        risks, differences, ratios = (contrast.loc[[k]] for k in ("risk", "difference", "ratio"))
        shares = [f"{100 * row.estimate:.3g}% with {row.level}" for row in risks.itertuples()]
        found.append(
            f"The standardised {net}risk of the event is {', '.join(shares[:-1])} and {shares[-1]}."
        )
        for (_, difference), (_, ratio) in zip(
            differences.iterrows(), ratios.iterrows(), strict=True
        ):
            start = f"For {ratio['level']}, the"
            gap = with_interval(difference, percent=True, unit=" percentage points", level=level)
            found[-1] += f" {start} difference is {gap} and the risk ratio {with_interval(ratio)}."
            level = ""
    if analysis.cure is not None:
        cure = with_interval(analysis.cure, percent=True, unit="%", level=level)
        found.append(f"The {net}cure probability in the population is {cure}.")
    return found


def small_print(analysis: Analysis) -> str:
    problem = analysis.problem
    words = [sentence(description.meaning_of_cure(problem)), description.conditioning(problem)]
    cohort = problem.cohort
    if not cohort.counted and analysis.result.settings["method"] not in ("npmle", "mle"):
        words.append(
            "The intervals take the sampling weights at their effective size, which is approximate."
            if np.allclose(cohort.weights, cohort.worth)
            else "The intervals take the weights as counts of subjects, so they are not calibrated."
        )
    if analysis.contrast is not None:
        words.append(
            "The contrast is causal only if the model's covariates remove all confounding."
        )
    return " ".join(filter(None, words))


def cautions(analysis: Analysis) -> list[str]:
    """Everything that should be read before the finding is believed."""
    found = [str(note) for note in analysis.result.warnings]
    found += [
        f"{check.name} failed. {check.message}" for check in analysis.checks if not check.passed
    ]
    if analysis.sensitivity is not None:
        table = analysis.sensitivity.table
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
    if against := analysis.result.settings.get("audit"):
        words.append(f"The fit was audited against {against}.")
    return " ".join(filter(None, words))


def model_in_words(analysis: Analysis) -> str:
    specification = analysis.problem.specification
    formulas = {
        part: "no covariates" if formula.strip() == "1" else formula
        for part, formula in specification.formulas.items()
    }
    if "risk" in formulas:
        return (
            "a promotion-time cure model, in which hazards are proportional "
            f"({formulas['risk']}) and the cumulative hazard is bounded"
        )
    return (
        f"a mixture cure model, with a {specification.link} regression for ever having the event "
        f"({formulas['incidence']}) and proportional hazards for its timing among the "
        f"susceptible ({formulas['latency']})"
    )


def _data_sentences(analysis: Analysis) -> list[str]:
    problem = analysis.problem
    rows, specification = problem.observations, problem.specification
    counts = problem.cohort.counts
    windows = counts[rows.kind == Kind.WINDOW].sum() * (rows.resolution is None)
    words = [
        f"We analysed {counts.sum():,.0f} subjects, of whom {counts[rows.event].sum():,.0f} had "
        f"the event{f' ({windows:,.0f} known only within an interval)' if windows else ''}."
    ]
    if rows.resolution is not None:
        words.append(f"Times were {description.rounding_in_words(problem)}.")
    if rows.censoring_codes:
        words.append(f"We took as censoring: {'; '.join(description.facts(problem)['Censoring'])}.")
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
    elif rows.delayed:
        words.append(
            "We allowed for delayed entry by conditioning on being event-free at entry, so "
            f"probabilities are for those event-free at time {rows.origin:g}."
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
    settings, summary = posterior.settings, posterior.summary()
    priors = batch_of(posterior).problem.priors.items()
    own = "; ".join(
        f"{name} ~ {prior}" for name, prior in priors if not name.startswith("baseline:")
    )
    how = "the No-U-Turn sampler"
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
    if analysis.sensitivity is not None:
        others = [
            name for name in analysis.sensitivity.table.index.unique("analysis") if name != FITTED
        ]
        refits = f" and by refitting under alternatives ({', '.join(others)})" if others else ""
        words.append(f"We assessed sensitivity to the priors by power-scaling{refits}.")
    return words


def methods(analysis: Analysis) -> str:
    result, words = analysis.result, _data_sentences(analysis)
    settings = result.settings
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
    if analysis.contrast is not None:
        delayed = batch_of(result).problem.observations.delayed
        weighted = ", weighting each subject by the inverse probability of selection" * delayed
        words.append(f"Risks were standardised over the cohort's covariates{weighted}.")
    words.append(f"The analysis used bayescure {settings['versions']['bayescure']}.")
    return " ".join(filter(None, words))
