"""The log prior on a tape, from the table of laws."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayescure.bayes.kernel.tape import Tape
from bayescure.core.backend import Value
from bayescure.core.priors.laws import LAWS
from bayescure.core.priors.prior import Prior, is_tabled, law_of, support_of, truncation
from bayescure.core.priors.variable import Variable
from bayescure.core.problem import Problem


def untraceable(problem: Problem) -> Iterator[str]:
    """The priors that only PyMC knows."""
    for name, prior in problem.priors.items():
        parts = [part for _, part in prior.components] or [prior]
        if not all(map(is_tabled, parts)) or len(set(map(support_of, parts))) > 1:
            yield f"the prior {name} ~ {prior}"


def _log_density(tape: Tape, prior: Prior, x: Value) -> Value:
    """Up to a constant, within the prior's support."""
    if not prior.components:
        return LAWS[prior.distribution].log_kernel(x, *truncation(prior)[0].values())
    terms = []
    for weight, part in prior.components:
        law = law_of(part)
        median = law.ppf(0.5)
        constant = float(np.log(weight) + law.logpdf(median) - _log_density(tape, part, median))
        terms.append(_log_density(tape, part, x) + constant)
    top = tape.largest(terms)
    return top[0] + np.log(np.exp(np.array(terms) - top).sum())


def log_prior(tape: Tape, found: list[Variable], values: dict[str, Value]) -> Value:
    total = 0.0
    for variable in found:
        own = (values[variable.name] - variable.shift(values)) / variable.stretch
        for prior, x in zip(variable.priors, own, strict=True):
            total = total + (0.0 if prior is None else _log_density(tape, prior, x))
    return total
