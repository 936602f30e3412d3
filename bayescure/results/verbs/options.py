"""The estimands' keywords as types, for the overloads that tell a table from draws."""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypedDict

import numpy as np

from bayescure._choices import EstimandName, IntervalKind, Measure, TimeUnit

Times: TypeAlias = float | Sequence[float] | np.ndarray | None


class Intervals(TypedDict, total=False):
    prob: float
    interval: IntervalKind


class OfSubjects(Intervals, total=False):
    new_group: bool
    diagnostics: bool


class AlongPath(OfSubjects, total=False):
    path: Any


class Given(OfSubjects, total=False):
    given: float | None


class OfHazard(AlongPath, total=False):
    susceptible: bool


class OfQuantile(Given, total=False):
    susceptible: bool


class OfCumulativeHazard(OfHazard, total=False):
    given: float | None


class OfMean(OfCumulativeHazard, total=False):
    measure: Measure


class OfSurvival(OfMean, total=False):
    expected_survival: Any


class OfCompetingSurvival(OfHazard, total=False):
    measure: Measure
    expected_survival: Any


class OfLifetime(Given, total=False):
    time_unit: TimeUnit | None


class OfPopulation(Intervals, total=False):
    given: float | None
    measure: Measure
    population: Any


class OfStandardised(OfPopulation, total=False):
    risk: bool | None


class OfContrast(OfPopulation, total=False):
    time: Times
    estimand: EstimandName
    cause: str | None
    discount: float
    time_unit: TimeUnit | None
    level: float
    by: str | Sequence[str] | None
