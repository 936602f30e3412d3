"""The report's first sentences: the finding, its small print and the cautions."""

from __future__ import annotations

import numpy as np

from bayescure.checks.families import CLOSE_AIC
from bayescure.checks.sensitivity import FITTED, halving_refits
from bayescure.reporting.numbers import percent, with_interval
from bayescure.reporting.plots.style import contrast_labels
from bayescure.reporting.report.analysis import Analysis
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.side_by_side import coefficients_of
from bayescure.results.table import Table
from bayescure.results.terms_by_name import Coefficient

_CAUSAL = "The contrast is causal only if the model's covariates remove all confounding."


def interval_name(analysis: Analysis) -> str:
    batch = batch_of(analysis.result)
    kind = (
        "credible" if batch.has_draws else "approximate" if batch.method == "map" else "confidence"
    )
    return f"{analysis.level.level} {kind} interval"


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def subtitle(whole: Analysis) -> str:
    batch = batch_of(whole.result)
    if whole.causes:
        return f"Competing risks of {', '.join(whole.causes)}: {batch.title}"
    return batch.heading()[0]


def _net(whole: Analysis) -> str:
    batch = batch_of(whole.result)
    is_net = batch.problem.cohort.background is not None or description.unmodelled_causes(batch)
    return "net " if is_net else ""


def _by_its_time(whole: Analysis) -> str:
    return "" if whole.time is None else f" by {description.a_time(whole.problem, whole.time)}"


def _contrast_in_words(whole: Analysis, contrast: Table, level: str) -> str:
    """``level`` names the first interval, and is empty once an earlier sentence has."""
    what = f"cumulative incidence of {contrast.attrs['cause']}"
    if contrast.attrs["cause"] is None:
        what = f"{_net(whole)}risk of {whole.labels.event or 'the event'}"
    what += _by_its_time(whole)
    rows = contrast.assign(label=contrast_labels(whole.labels, contrast))
    shares = [
        f"{percent(row.estimate)} with {row.label}" for row in rows.loc[["risk"]].itertuples()
    ]
    words = [f"The standardised {what} is {', '.join(shares[:-1])} and {shares[-1]}."]
    differences, ratios = (rows.loc[[kind]].to_dict("records") for kind in ("difference", "ratio"))
    for difference, ratio in zip(differences, ratios, strict=True):
        gap = with_interval(difference, percent=True, unit=" percentage points", level=level)
        pair, times = ratio["label"], with_interval(ratio)
        words.append(f"For {pair}, the difference is {gap} and the risk ratio {times}.")
        level = ""
    return " ".join(words)


def finding(whole: Analysis) -> list[str]:
    if not whole.usable:
        which = "The" if whole.is_one_model else "A"
        return [f"{which} fit did not converge, so there is no finding to report."]
    found, level = [], f"{interval_name(whole)} "
    for contrast in whole.contrasts.values():
        found.append(_contrast_in_words(whole, contrast, level))
        level = ""
    if whole.incidences is not None and not found:
        each = (
            f"{with_interval(row, percent=True, unit='%', level=level)} for {row['cause']}"
            for _, row in whole.incidences.iterrows()
        )
        what = f"The cumulative incidence{_by_its_time(whole)} in the population"
        found.append(f"{what} is {', and '.join(each)}.")
    if whole.cure is not None:
        cure = with_interval(whole.cure, percent=True, unit="%", level=level)
        words = f"The {_net(whole)}cure probability in the population is {cure}."
        found.append(words + _range_of_cure(whole))
    return found


def _range_of_cure(whole: Analysis) -> str:
    if whole.families is None:
        return ""
    low, high = (percent(end) for end in whole.families["cure"].agg(["min", "max"]))
    return f" It is extrapolated: across parametric families it runs from {low} to {high}."


def small_print(whole: Analysis) -> str:
    batch, problem = batch_of(whole.result), whole.problem
    meaning = sentence(batch.meaning_of_cure())
    if whole.causes:
        end = _by_its_time(whole) or f" {description.by_the_end(batch.problems)}"
        meaning = (
            f"Each cumulative incidence is the share who have that event before any other,{end}."
        )
    words = [meaning, description.conditioning(problem), description.net_of_causes(batch).strip()]
    words.append(description.as_at_entry(problem, in_groups=False).strip())
    cohort = problem.cohort
    if not cohort.counted and batch.method not in ("npmle", "mle"):
        words.append(
            "The intervals take the sampling weights at their effective size, which is approximate."
            if np.allclose(cohort.weights, cohort.effective_weights)
            else "The intervals take the weights as counts of subjects, so they are not calibrated."
        )
    for model in whole.models:
        if whole.variable is not None and model.variable is None:
            lack = f"The model of {model.name} lacks {whole.labels.column(whole.variable)}"
            indirect = ", which acts on it only through the other causes" if model.cause else ""
            words.append(f"{lack}{indirect}.")
    if whole.contrasts:
        words.append(_CAUSAL)
    return " ".join(filter(None, words))


def cautions(whole: Analysis) -> list[str]:
    """Everything that should be read before the finding is believed."""
    found = [*map(str, whole.result.warnings)]
    failed = [
        [f"{check.name} failed. {check.message}" for check in model.checks if not check.passed]
        for model in whole.models
    ]
    of_all = [text for text in failed[0] if all(text in own for own in failed)]
    found += of_all
    for model, own in zip(whole.models, failed, strict=True):
        if not whole.is_one_model:
            its = [text for text in own if text not in of_all] + _sensitivity_cautions(model)
            found += [f"{model.title}: {text}" for text in its]
    if (table := whole.families) is not None and whole.cure is not None:
        close = table[table["aic"] < table["aic"].min() + CLOSE_AIC]
        outside = close[~close["cure"].between(whole.cure["lower"], whole.cure["upper"])]
        found += [
            f"The {name} family is among the best by AIC, and puts cure at "
            f"{percent(cure)}, outside this fit's interval."
            for name, cure in outside["cure"].items()
        ]
    return found + _sensitivity_cautions(whole)


def _rests_on_its_prior(row: Coefficient) -> bool:
    """By design, as a shrunk slope or a smooth's roughness does; so that is no caution."""
    added = [term for term in row.problem.terms.added if not term.has_direct_coefficients]
    is_roughness = any(f"{row.part}:{row.term}" in term.refitted_priors() for term in added)
    return is_roughness or row.term in row.problem.shrunk.get(row.part, ())


def _sensitivity_cautions(analysis: Analysis) -> list[str]:
    if analysis.sensitivity is None:
        return []
    table = analysis.sensitivity.table
    found, facts = [], table.attrs
    doubtful = table.xs(FITTED, level="analysis").query("verdict != 'robust'")
    expected = [row.name for row in coefficients_of(analysis.result) if _rests_on_its_prior(row)]
    doubtful = doubtful.drop(expected, errors="ignore").rename(index=facts["labels"])
    for (verdict, reason), rows in doubtful.groupby(["verdict", "reason"], sort=False):
        each = " The same holds for each." if len(rows) > 1 else ""
        found.append(f"{verdict.capitalize()}: {'; '.join(rows.index)}. {reason}{each}")
    for name, refits in halving_refits(analysis.sensitivity.table).items():
        fitted, null = analysis.sensitivity.table.loc[name, FITTED], facts["nulls"][name]
        if not fitted["lower"] <= null <= fitted["upper"]:
            found.append(
                f"The {' or '.join(refits)} refit halves this effect: {facts['labels'][name]}."
            )
    for label, kind in facts["named"].items():
        shifts = table["shift"].xs(label, level="analysis").abs().rename(facts["labels"])
        if kind == "other baseline" and shifts.max() > 1:
            moved = "; ".join(shifts.index[shifts > 1])
            found.append(f"Another baseline moves these by over one posterior SD: {moved}.")
    return [*found, *facts["warnings"]]
