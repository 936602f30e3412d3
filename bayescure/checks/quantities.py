"""The numbers whose dependence on the priors is assessed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayescure.checks.defaults import Contrasted
from bayescure.data.labels import versus_label
from bayescure.errors import ModelError
from bayescure.results.batches.batch import population_of
from bayescure.results.description import a_time
from bayescure.results.estimands.contrasts import settings_of
from bayescure.results.estimands.population import population_risk
from bayescure.results.ratios import Ratio, ratio_of
from bayescure.results.side_by_side import coefficients_of

Estimands: TypeAlias = Mapping[str, Callable[[Any], Any]]


class Quantity(NamedTuple):
    name: str
    """As the table has it."""
    label: str
    """As plots and reports have it."""
    draws: np.ndarray
    null: float | None = None
    """The value that means no effect, if it has one."""
    scale: Ratio | None = None
    """What a coefficient measures. Under another baseline it may be something else."""


def _coefficients(result: Any) -> Iterator[Quantity]:
    values = population_of(result).coefficients()[1]
    for row, draws in zip(coefficients_of(result), values.T, strict=True):
        scale = (
            ratio_of(row.problem, row.part, row.term) if row.part in row.problem.designs else None
        )
        yield Quantity(row.name, row.title, draws, 0.0 if row.is_slope else None, scale)


def _of_the_cohort(result: Any) -> Iterator[Quantity]:
    batch = population_of(result)
    if batch.cause_names:
        risks = result.standardised(draws=True)
        for cause in batch.cause_names:
            name = f"{cause}:incidence"
            yield Quantity(
                name, f"Cumulative incidence of {cause}", np.ravel(risks.sel(cause=cause))
            )
    elif batch.problem.specification.family != "none":
        yield Quantity("cure probability", "Cure probability", 1 - population_risk(batch))


def _contrasts(result: Any, contrast: Contrasted) -> Iterator[Quantity]:
    batch, (variable, values, time) = population_of(result), contrast
    labels = batch.problem.specification.labels
    (column, reference), *others = settings_of(batch, variable, values)
    by_time = "" if time is None else f" by {a_time(batch.problem, time)}"
    for cause in batch.cause_names or (None,):
        draws = result.contrast(variable, values, time=time, cause=cause, draws=True)
        for kind, null in (("difference", 0.0), ("ratio", 1.0)):
            what = f"{cause}:risk {kind}" if cause else f"risk {kind}"
            each = draws.to_numpy()[..., draws["quantity"].to_numpy() == kind]
            for k, (_, value) in enumerate(others):
                name = f"{what}, {variable} {value} vs {reference}"
                of_cause = f" of {cause}" if cause else ""
                pair = versus_label(labels, column, value, reference)
                label = f"Risk {kind}{of_cause}{by_time}, {pair}"
                yield Quantity(name, label, each[..., k].ravel(), null)


def quantities_of(result: Any, contrast: Contrasted | None, estimands: Estimands) -> list[Quantity]:
    found = [*_coefficients(result), *_of_the_cohort(result)]
    if contrast is not None:
        found += _contrasts(result, contrast)
    for name, function in estimands.items():
        draws = np.ravel(function(result))
        if draws.shape != (population_of(result).size,) or not np.isfinite(draws).all():
            raise ModelError(
                f"The estimand {name!r} must give one finite value a draw: use draws=True, with "
                "one subject and one time."
            )
        found.append(Quantity(name, name, draws))
    return list({quantity.name: quantity for quantity in found}.values())
