"""The subjects who are scored, and what happened to each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from bayescure.checks.scoring.weighting import Outcomes
from bayescure.data.cohort import Cohort, announce, read_cohort
from bayescure.data.concerns import curve_concerns
from bayescure.data.labels import Labels
from bayescure.data.observations import IN_WORDS, Kind
from bayescure.data.outcome import Outcome
from bayescure.errors import (
    DataError,
    IdentifiabilityWarning,
    ModelError,
    listing,
    name_rows,
)
from bayescure.results.estimands.population_checks import changing


class Validation(StrEnum):
    LEAVE_ONE_OUT = "leave-one-out"
    APPARENT = "apparent"
    EXTERNAL = "external"
    SUPPLIED = "supplied"


class Asked(NamedTuple):
    """The arguments of `accuracy` that say what is scored."""

    times: np.ndarray
    data: Any
    outcome: Outcome | None
    cause: str | None
    competing_events: Sequence[Any]
    given: float | None
    weights: str | None
    weight_type: str | None
    new_group: bool


@dataclass(frozen=True)
class Scored:
    outcomes: Outcomes
    risks: np.ndarray
    """Of shape (subjects, times)."""
    order: np.ndarray
    """What the subjects are ranked by: their risks, unless those are from different posteriors."""
    validation: Validation
    start: float
    labels: Labels
    event: str
    notes: list[str]
    """Sentences for a caption."""


def outcomes_of(cohorts: Sequence[Cohort], cause: int, times: np.ndarray) -> Outcomes:
    """From each cause's reading of the same rows."""
    if names := changing(cohorts[cause]):
        raise ModelError(
            f"A risk from the origin would need the later values of {listing(names)}, which change "
            "within a subject. Score from a fixed time instead: give as data= one row for each "
            "subject at risk then, with its covariates and its entry at that time."
        )
    whole = [cohort.by_subject() for cohort in cohorts]
    each = [cohort.observations for cohort in whole]
    for rows in each:
        if rows.has(Kind.WINDOW) and not rows.on_grid:
            raise DataError(
                "Scoring needs exact or rounded times, but the event is known only within an "
                f"interval in {name_rows(whole[0].covariates.index[rows.kind == Kind.WINDOW])}. "
                "Compare models with compare(), and check one with checks.predictive."
            )
    rows, events = each[cause], np.array([rows.event for rows in each])
    if (grid := rows.grid) is not None and not (is_edge := grid.is_edge(times)).all():
        raise ModelError(
            f"The times are rounded, so nobody's state at time {times[~is_edge][0]:g} is known. "
            f"Take the end of a unit, such as {grid.end_after(times[~is_edge])[0]:g}."
        )
    exits = np.where(events.any(axis=0), np.min([own.upper for own in each], axis=0), rows.lower)
    if rows.resolution:
        for time in times:  # Round-off must not part a time from its unit.
            exits = np.where(np.isclose(exits, time, rtol=1e-9, atol=0), time, exits)
    is_competing = events.any(axis=0) & ~events[cause]
    weights, counted = whole[cause].weights, whole[cause].counted
    return Outcomes(
        rows.entry, exits, events[cause], is_competing, weights, counted, rows.resolution
    )


def read(asked: Asked, outcomes: list[Outcome], **reading: Any) -> list[Cohort]:
    """``asked.data`` as each cause has it. The first's warnings stand for all."""
    each = [
        read_cohort(asked.data, outcome, competing_events=outcomes, **reading)
        for outcome in outcomes
    ]
    cohort, notes = each[0]
    # Whether the cure fraction is identified does not matter to a risk by a time.
    concerns = [
        n for n in curve_concerns(cohort, outcomes[0]) if not isinstance(n, IdentifiabilityWarning)
    ]
    announce([*notes, *concerns], asked.data)
    return [cohort for cohort, _ in each]


def set_aside(cohort: Cohort) -> list[str]:
    counts = cohort.observations.set_aside.items()
    return [f"Set aside: {count:,} {IN_WORDS.get(why, why)}." for why, count in counts]


def start_of(asked: Asked, origin: float) -> float:
    if asked.given is not None and asked.given < origin:
        raise ModelError(f"given={asked.given:g} is before the origin, {origin:g}. Leave it out.")
    start = origin if asked.given is None else asked.given
    if (asked.times <= start).any():
        raise ModelError(f"The risks start at time {start:g}, so every time must be after that.")
    return start


def from_the_start(scored: Scored, is_landmark: bool) -> Scored:
    """Those who are event-free at the start; for a landmark, only those who have entered too."""
    outcomes = scored.outcomes
    kept = (outcomes.exit > scored.start) & ((outcomes.entry <= scored.start) | (not is_landmark))
    if not kept.any():
        raise ModelError(f"Nobody is at risk at time {scored.start:g}. Give another.")
    outcomes = replace(outcomes, entry=np.maximum(outcomes.entry, scored.start)).take(kept)
    return replace(scored, outcomes=outcomes, risks=scored.risks[kept], order=scored.order[kept])
