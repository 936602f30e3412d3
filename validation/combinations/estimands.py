"""Every estimand of a fit, beside its truth."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from validation.combinations.cohorts import with_derived_columns
from validation.combinations.factors import PARAMETRIC, Design
from validation.combinations.truth import (
    SLOPE,
    Cause,
    area,
    at,
    expected_curve,
    incidence,
    time_at,
    unit_end,
)

Scored = tuple[str, float, Any]
"""An estimand's name, its truth, and the table whose first row is the fit's answer."""
Curve = Callable[[int, int, int], np.ndarray]
"""From a subject's x, z and site to a curve."""
Shares = dict[tuple[int, int, int], float]

SUBJECT = (1, 1, 0)
_ASKED = with_derived_columns(pd.DataFrame([SUBJECT], columns=["x", "z", "site"]))
_OTHERS = [(0, 1, 0), (1, 1, 0), (0, 0, 0)]
"""Another cohort, which is at higher risk."""
OF_SUBGROUPS = {
    name + suffix
    for name in ("subgroup difference", "between subgroups", "in another cohort", "in the exposed")
    for suffix in ("", ", given")
}
"""The names under which `Questions.of_subgroups` scores its estimands."""


@dataclass
class Questions:
    design: Design
    causes: list[Cause]
    fit: Any
    origin: float
    data: pd.DataFrame

    def __post_init__(self) -> None:
        self.given, self.time = unit_end(self.design, 1.5), unit_end(self.design, 4.0)

    def _all_causes(self, x: int, z: int, site: int) -> np.ndarray:
        curves = [cause.curve(x, z, site) for cause in self.causes]
        return np.prod(curves, axis=0) * expected_curve(self.design, z)

    @cached_property
    def _population(self) -> Shares:
        """The share of each kind of subject among those who are alive and well at the origin."""
        sites = range(1 if self.design["sites"] == "none" else len(self.causes[0].sites))
        kinds = [(x, z, site) for x in (0, 1) for z in (-1, 0, 1) for site in sites]
        return {k: (0.4 if k[0] else 0.6) * at(self._all_causes(*k), self.origin) for k in kinds}

    def _mean(
        self, curve: Curve, surviving: Curve, x: int | None = None, shares: Shares | None = None
    ) -> np.ndarray:
        """The population's mean of a curve, over each subject's survival to the origin."""
        total = np.zeros(1)
        for (own, z, site), share in (shares or self._population).items():
            kind = (own if x is None else x, z, site)
            total = total + share * curve(*kind) / at(surviving(*kind), self.origin)
        return total

    def _starts(self) -> Iterator[tuple[str, float, dict[str, float]]]:
        yield "", self.origin, {}
        yield ", given", self.given, {"given": self.given}

    def of_a_subject(self, fit: Any) -> Iterator[Scored]:
        design, time, own = self.design, self.time, self.causes[0].curve(*SUBJECT)
        for suffix, start, given in self._starts():
            curve = np.minimum(own / at(own, start), 1)
            yield f"survival{suffix}", at(curve, time), fit.survival(_ASKED, time, **given)
            cumulative = fit.cumulative_hazard(_ASKED, time, **given)
            yield f"cumulative hazard{suffix}", -np.log(at(curve, time)), cumulative
            yield f"RMST{suffix}", area(curve, 0, time), fit.rmst(_ASKED, time, **given)
            share = 1 - float(at(curve, unit_end(design, 2.5)))
            yield (
                f"quantile{suffix}",
                time_at(curve, 1 - share),
                fit.quantile(_ASKED, share, **given),
            )
            if design["family"] != "no cure":
                yield f"cure{suffix}", curve[-1], fit.cure_probability(_ASKED, **given)
                uncured = (at(curve, time) - curve[-1]) / (1 - curve[-1])
                asked = fit.survival(_ASKED, time, susceptible=True, **given)
                yield f"survival of the uncured{suffix}", uncured, asked
            if design["background"] == "life table":
                expected = expected_curve(design, SUBJECT[1])
                expected = np.minimum(expected / at(expected, start), 1)
                asked = fit.survival(_ASKED, time, measure="all-cause", **given)
                yield f"all-cause survival{suffix}", at(curve * expected, time), asked
                mean = area(curve * expected, start, 12)
                yield f"mean survival{suffix}", mean, fit.mean_survival(_ASKED, until=12, **given)
                lost = fit.life_years_lost(_ASKED, until=12, **given)
                yield f"life-years lost{suffix}", area(expected, start, 12) - mean, lost
        if design["method"] != "npmle" and design["baseline"] != "Piecewise":
            hazard = np.log(at(own, 1.99) / at(own, 2.01)) / 0.02
            yield "hazard", hazard, fit.hazard(_ASKED, 2.0)
        if design["baseline"] in PARAMETRIC and design["family"] != "no cure":
            yield "time to cure", time_at(own, own[-1] / 0.9), fit.time_to_cure(_ASKED, 0.9)

    def of_the_population(self, fit: Any) -> Iterator[Scored]:
        net, time = self.causes[0].curve, self.time
        for suffix, start, given in self._starts():
            arms = [self._mean(net, net, x) for x in (0, 1)]
            arms = [np.minimum(arm / at(arm, start), 1) for arm in arms]
            difference = fit.contrast("x", time=time, **given).loc[["difference"]]
            yield f"risk difference{suffix}", at(arms[0] - arms[1], time), difference
            difference = fit.contrast("x", time=time, estimand="rmst", **given).loc[["difference"]]
            yield f"RMST difference{suffix}", area(arms[1] - arms[0], 0, time), difference
            if self.design["covariates"] == "fixed":
                mean = self._mean(net, net)
                asked = fit.standardised(time, **given)
                yield f"standardised survival{suffix}", at(mean, time) / at(mean, start), asked
            if self.design["covariates"] == "fixed" and self.design["background"] == "life table":
                mean = self._mean(self._all_causes, self._all_causes)
                asked = fit.standardised(time, measure="all-cause", **given)
                yield f"standardised all-cause{suffix}", at(mean, time) / at(mean, start), asked

    def _difference(self, shares: Shares, start: float) -> float:
        """In the first cause's risk, had these subjects had each x, of those left at ``start``."""
        competing, net = len(self.causes) > 1, self.causes[0].curve
        free = self._all_causes if competing else net
        events = self._incidence if competing else lambda *kind: 1 - net(*kind)
        risks = []
        for x in (0, 1):
            risk, left = (self._mean(curve, free, x, shares) for curve in (events, free))
            risks.append((at(risk, self.time) - at(risk, start)) / at(left, start))
        return float(risks[1] - risks[0])

    def of_subgroups(self) -> Iterator[Scored]:
        everyone = self._population.items()
        low, high = ({k: share for k, share in everyone if k[1] == z} for z in (-1, 1))
        others = with_derived_columns(pd.DataFrame(_OTHERS, columns=["x", "z", "site"]))
        for suffix, start, given in self._starts():
            cause = "first" if len(self.causes) > 1 else None
            contrast = partial(self.fit.contrast, "x", time=self.time, cause=cause, **given)
            by_z, within = contrast(by="z"), self._difference(high, start)
            yield f"subgroup difference{suffix}", within, by_z.loc[["difference"]].tail(1)
            between = by_z.loc[["difference of differences"]].tail(1)
            yield f"between subgroups{suffix}", within - self._difference(low, start), between
            truth = self._difference(dict.fromkeys(_OTHERS, 1.0), start)
            yield (
                f"in another cohort{suffix}",
                truth,
                contrast(population=others).loc[["difference"]],
            )
            if self.design["covariates"] == "fixed":
                truth = self._difference({k: share for k, share in everyone if k[0]}, start)
                exposed = contrast(population=self.data[self.data["x"] == 1])
                yield f"in the exposed{suffix}", truth, exposed.loc[["difference"]]

    def _incidence(self, x: int, z: int, site: int) -> np.ndarray:
        return incidence(*(cause.curve(x, z, site) for cause in self.causes))

    def of_competing_causes(self) -> Iterator[Scored]:
        fit, time = self.fit, self.time
        for suffix, start, given in self._starts():

            def since(risk: np.ndarray, free: np.ndarray, start: float = start) -> np.ndarray:
                return np.maximum(risk - at(risk, start), 0) / at(free, start)

            def of_all(x: int | None) -> np.ndarray:
                both = (self._incidence, self._all_causes)
                return since(*(self._mean(curve, self._all_causes, x) for curve in both))

            free = self._all_causes(*SUBJECT)
            risk = since(self._incidence(*SUBJECT), free)
            asked = fit.cumulative_incidence(_ASKED, time, **given)
            yield f"incidence{suffix}", at(risk, time), asked
            yield f"time lost{suffix}", area(risk, 0, time), fit.time_lost(_ASKED, time, **given)
            asked = fit.survival(_ASKED, time, **given)
            yield f"free of both{suffix}", at(free, time) / at(free, start), asked
            asked = fit.contrast("x", cause="first", time=time, **given).loc[["difference"]]
            yield f"incidence difference{suffix}", at(of_all(1) - of_all(0), time), asked
            if self.design["covariates"] == "fixed":
                asked = fit.standardised(time, **given)
                yield f"standardised incidence{suffix}", at(of_all(None), time), asked

    def all(self) -> Iterator[Scored]:
        design, first = self.design, self.fit
        if design["causes"] != "one":
            first = self.fit["first"]
            yield from self.of_competing_causes()
        yield from self.of_a_subject(first)
        yield from self.of_the_population(first)
        yield from self.of_subgroups()
        if design["family"] != "no cure" and design["term"] != "smooth":
            yield "slope", SLOPE, first.summary().xs("z", level="term")
