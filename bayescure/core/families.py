"""The two cure families and the incidence links: the only place their formulas are written.

Both are functions of a subject's cumulative hazard H = ratio x baseline and, for the mixture, of
the log odds of ever having the event. They are left unnormalised, because the normaliser cancels
against the entry term: log S(t | event-free at q) = log_surviving(H(t)) - log_surviving(H(q)).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from bayescure.core.backend import Backend, Value


class Family(ABC):
    title: str
    parts: tuple[str, ...]
    hazard_part: str
    bounded: bool
    """Whether H stays finite. If so, log S is linear in H and entry is a plain subtraction."""

    @abstractmethod
    def log_surviving(self, xp: Backend, log_odds: Value, cumulative: Value) -> Value:
        """log S, up to a constant that depends on the log odds alone."""

    @abstractmethod
    def log_susceptible(self, xp: Backend, log_odds: Value, cumulative: Value) -> Value:
        """log(-dS/dH), up to the same constant: the part of S on which the hazard acts."""


class Mixture(Family):
    """S = 1 - p + p exp(-H), with H infinite at the horizon."""

    title = "Mixture cure model"
    parts = ("incidence", "latency")
    hazard_part = "latency"
    bounded = False

    def log_surviving(self, xp: Backend, log_odds: Value, cumulative: Value) -> Value:
        return xp.softplus(log_odds - cumulative)

    def log_susceptible(self, xp: Backend, log_odds: Value, cumulative: Value) -> Value:
        return log_odds - cumulative


class PromotionTime(Family):
    """S = exp(-H), with H finite and flat after the horizon."""

    title = "Promotion-time cure model"
    parts = ("risk",)
    hazard_part = "risk"
    bounded = True

    def log_surviving(self, xp: Backend, log_odds: Value, cumulative: Value) -> Value:
        return -cumulative

    def log_susceptible(self, xp: Backend, log_odds: Value, cumulative: Value) -> Value:
        return -cumulative


class NoCure(PromotionTime):
    """S = exp(-H), with H growing without bound: the mixture in which everyone is susceptible."""

    title = "Survival model without cure"
    parts = ("latency",)
    hazard_part = "latency"
    bounded = False


FAMILIES: dict[str, Family] = {"mixture": Mixture(), "promotion": PromotionTime(), "none": NoCure()}


def _cloglog(xp: Backend, predictor: Value) -> Value:
    hazard = xp.exp(predictor)
    return hazard + xp.log_failure(hazard)


LINKS: dict[str, Callable[[Backend, Value], Value]] = {
    "logit": lambda xp, predictor: predictor,
    "probit": lambda xp, predictor: xp.log_normal_cdf(predictor) - xp.log_normal_cdf(-predictor),
    "cloglog": _cloglog,
}
"""For each link, the log odds of the event as a function of the linear predictor."""
