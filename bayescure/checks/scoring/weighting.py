"""Weights under which the subjects whose outcome by a horizon is known stand for everyone.

With S the Kaplan-Meier curve and Y the number at risk, an event at T weighs S(T-) / Y(T), and those
who reach the horizon share S there. Without delayed entry these are the inverse probabilities of
being uncensored. With it they undo the selection too (Geskus, "Cause-specific cumulative incidence
estimation and the Fine and Gray model under both left truncation and right censoring").
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Outcomes:
    """What happened to each subject."""

    entry: np.ndarray
    exit: np.ndarray
    """A rounded event is at the end of its unit."""
    is_case: np.ndarray
    is_competing: np.ndarray
    weights: np.ndarray
    counted: bool
    """Whether a weight is a number of identical subjects."""
    resolution: float | None

    @property
    def counts(self) -> np.ndarray:
        return self.weights if self.counted else np.ones(len(self.weights))

    def take(self, rows: np.ndarray) -> Outcomes:
        names = ("entry", "exit", "is_case", "is_competing", "weights")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


class Changes(NamedTuple):
    """To the risk set: from a ``step`` on, a ``subject`` adds a ``share`` of itself."""

    subject: np.ndarray
    step: np.ndarray
    share: np.ndarray


class Score(NamedTuple):
    estimate: float
    se: float


def _changes(outcomes: Outcomes, times: np.ndarray) -> Changes:
    """Whoever enters or leaves within a rounded unit is at risk for that share of it."""
    subjects, found = np.arange(len(outcomes.weights)), []
    for moments, sign in ((outcomes.entry, 1.0), (outcomes.exit, -1.0)):
        step, share = times.searchsorted(moments, "right"), np.ones(len(subjects))
        if unit := outcomes.resolution:
            ends = np.append(times, np.inf)[step]
            width = np.minimum(ends - outcomes.entry.min(), unit)  # The first may be cut short.
            share = np.minimum((ends - moments) / width, 1).round(6)
        found += [(subjects, step, sign * share), (subjects, step + 1, sign * (1 - share))]
    subject, step, share = (np.concatenate(each) for each in zip(*found, strict=True))
    matters = (share != 0) & (step < len(times))
    return Changes(subject[matters], step[matters], share[matters])


def _from_here_on(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1])[::-1]


class Weighting:
    """``masses`` sum to 1. The steps are the event times, of any cause, up to the horizon."""

    def __init__(self, outcomes: Outcomes, horizon: float) -> None:
        self.outcomes, weights = outcomes, outcomes.weights
        has_event = outcomes.is_case | outcomes.is_competing
        self.ended = has_event & (outcomes.exit <= horizon)
        self.is_case = outcomes.is_case & self.ended
        self.reached = (outcomes.entry < horizon) & (outcomes.exit >= horizon) & ~self.ended
        times = np.unique(outcomes.exit[self.ended])
        self.steps, self.step = len(times), times.searchsorted(outcomes.exit)
        self.changes = changes = _changes(outcomes, times)
        self.events = self.by_step(self.ended, weights[self.ended])
        gains = np.bincount(changes.step, weights[changes.subject] * changes.share, self.steps)
        self.at_risk = np.maximum(np.cumsum(gains), self.events)
        self.survival = np.cumprod(np.append(1, 1 - self.events / self.at_risk))
        """At the origin, and then after each step."""
        self.of_an_event = self.survival[:-1] / self.at_risk
        """The mass, for each unit of weight, of whoever is at risk at each step."""
        self.masses = np.zeros(len(weights))
        self.masses[self.ended] = weights[self.ended] * self.of_an_event[self.step[self.ended]]
        own = weights[self.reached]
        self.masses[self.reached] = self.survival[-1] * own / own.sum()

    def by_step(self, subjects: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sums over some subjects whose events came by the horizon."""
        return np.bincount(self.step[subjects], values, self.steps)

    def score(
        self,
        estimate: float,
        d_masses: np.ndarray,
        d_log_steps: np.ndarray | float = 0.0,
        d_weights: np.ndarray | float = 0.0,
    ) -> Score:
        """With the infinitesimal jackknife's error, which allows for estimating the weights.

        Each ``d_`` is a derivative of the estimate: in the masses; and, where it uses them
        otherwise than through those, in the log of `of_an_event` and in the subjects' weights.
        """
        outcomes, weights, changes = self.outcomes, self.outcomes.weights, self.changes
        d_log_masses = d_masses * self.masses
        d_log_steps = d_log_steps + self.by_step(self.ended, d_log_masses[self.ended])
        d_log_end = d_log_masses[self.reached].sum()
        influence = d_weights + d_log_masses / weights
        influence[self.reached] -= d_log_end / weights[self.reached].sum() if d_log_end else 0.0
        # A step's fall in survival scales every later step's mass, and that of the horizon.
        d_log_falls = _from_here_on(d_log_steps) - d_log_steps + d_log_end
        left = np.where(self.at_risk > self.events, self.at_risk - self.events, np.inf)
        influence[self.ended] -= (d_log_falls / left)[self.step[self.ended]]
        d_at_risk = (d_log_falls * self.events / left - d_log_steps) / self.at_risk
        d_changes = _from_here_on(d_at_risk)[changes.step] * changes.share
        influence += np.bincount(changes.subject, d_changes, len(weights))
        count = outcomes.counts.sum()
        variance = (weights**2 / outcomes.counts) @ influence**2 * count / (count - 1)
        return Score(float(estimate), float(np.sqrt(variance)))
