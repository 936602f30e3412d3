"""Provoking a message, following its advice, and judging where that leads."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pytest

import bayescure as bc
from bayescure.errors import collecting
from bayescure.models import problem_of

OFFERS = re.compile(
    r"\b(?:(?:fit|mle|npmle|Spline|Weibull)\(\)|(?:origin|threshold|resolution|given)="
    r"|(?:entry_model|incidence)=None)"
)
"""If a message offers one of these, its case must follow it."""
SEED = 1


@dataclass(frozen=True)
class Analysis:
    """What a user ran. ``method`` is a model's, or the name of a curve without one."""

    data: Callable
    outcome: dict
    family: type = bc.MixtureCure
    options: dict = field(default_factory=dict)
    method: str = "npmle"
    arguments: dict = field(default_factory=dict)
    then: Callable | None = None
    """What was asked of the result."""

    def but(self, *, data=None, outcome=None, **changes):
        """``data`` is a function of the present data. An option set to ``...`` is removed."""
        names = ("family", "method", "arguments", "then")
        own = {name: changes.pop(name) for name in names if name in changes}
        options = {k: v for k, v in (self.options | changes).items() if v is not ...}
        if data is not None:
            own["data"] = lambda: data(self.data())
        return replace(self, outcome=self.outcome | (outcome or {}), options=options, **own)

    def model(self):
        return self.family(self.data(), bc.Outcome(**self.outcome), **self.options)

    def fit(self):
        if self.method in ("kaplan_meier", "turnbull"):
            return getattr(bc, self.method)(self.data(), bc.Outcome(**self.outcome))
        sampler = {"seed": SEED, "progress": False, "cores": 1} if self.method == "fit" else {}
        return getattr(self.model(), self.method)(**sampler | self.arguments)

    @property
    def is_slow(self):
        return self.method in ("fit", "map")


class Way:
    """One alternative: the words that offer it, and the changes to the analysis that they ask for.

    ``copy`` names the Outcome's arguments whose values the message gives. ``ask`` takes the fit
    and the message to the table that the advice is about. ``remains`` has the words of warnings
    that are still true afterwards.
    """

    def __init__(self, words, *, copy=(), ask=None, remains=(), **changes):
        self.words, self.copy, self.ask, self.remains = words, copy, ask, remains
        self.changes = changes

    def apply(self, analysis, message):
        copied = {name: number(name, message) for name in self.copy}
        return analysis.but(**self.changes).but(outcome=copied)


@dataclass
class Case:
    name: str
    says: str
    """Words of the message. For a warning, ones that no other warning's source has."""
    start: Analysis
    ways: list[Way]
    refused: bool = False
    source: str | None = None
    """Words of the warning's source, if ``says`` is put together elsewhere."""

    @cached_property
    def message(self):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", bc.CureWarning)
            try:
                result = self.start.fit()
                if self.start.then:
                    self.start.then(result)
            except (bc.DataError, bc.ModelError) as refusal:
                if not self.refused:
                    raise
                assert self.says in str(refusal)
                return str(refusal)
        said = [str(each.message) for each in caught]
        assert not self.refused, f"Nothing was refused. Warnings: {said}"
        assert len(said) == len(set(said)), f"A warning was repeated: {said}"
        found = [text for text in said if self.says in text]
        assert found, f"It was not provoked. Warnings: {said}"
        return found[0]


def refusal(name, says, start, ways):
    return Case(name, says, start, ways, refused=True)


def number(name, message):
    return float(re.search(rf"\b{name}=(\d[\d.]*(?:e[-+]\d+)?)", message)[1].rstrip("."))


def each_way(cases):
    """The parameters of a test: every alternative of every case."""
    parameters = []
    for case in cases:
        for k, way in enumerate(case.ways, 1):
            samples = case.start.is_slow or case.start.but(**way.changes).is_slow
            marks = [pytest.mark.slow] if samples else []
            parameters.append(pytest.param(case, way, id=f"{case.name}-{k}", marks=marks))
    return pytest.mark.parametrize(("case", "way"), parameters)


def follow(case, way):
    message = case.message
    assert way.words.lower() in message.lower(), message
    offered = set(OFFERS.findall(message.partition(case.says)[2]))
    followed = set(OFFERS.findall(" ".join(each.words for each in case.ways)))
    assert offered <= followed, f"Nothing follows {offered - followed} in: {message}"

    analysis = way.apply(case.start, message)
    with collecting() as notes:
        result = analysis.fit()
        tables = _tables(result)
        if analysis.then:
            tables.append(analysis.then(result))
        if way.ask:
            tables.append(way.ask(result, message))
    others = [str(note) for note in notes if not any(text in str(note) for text in way.remains)]
    assert not others, f"It led to: {others}"
    assert getattr(result, "converged", True)
    for table in tables:
        assert_usable(table)
    assert _subjects(analysis, result) > _subjects_given(case.start) / 2


def assert_usable(table):
    if isinstance(table, bc.checks.Check):
        assert np.isfinite(table.statistic)
    elif hasattr(table, "columns") and "lower" in table:
        assert len(table) and np.isfinite(table[["estimate", "lower", "upper"]].to_numpy()).all()
        assert (table["lower"] < table["upper"]).all()
    else:
        assert table is not None


def _tables(result):
    """The coefficients, and the curve at the median event."""
    if not hasattr(result, "summary"):
        inside = result["estimate"].between(0, 1, inclusive="neither")
        return [result[inside] if "time" in result else result]
    problem = problem_of(result)
    rows = problem.observations
    middle = np.quantile(rows.upper[rows.event], 0.5, method="lower")
    curve = result.survival(problem.cohort.covariates.iloc[:1], middle)
    return [table for table in (result.summary(), curve) if len(table)]


def _subjects(analysis, result):
    if hasattr(result, "summary"):
        return problem_of(result).cohort.subject_counts.sum()
    with collecting():
        if analysis.method in ("kaplan_meier", "turnbull"):
            analysis = replace(analysis, family=bc.PromotionTimeCure, options={})
        return problem_of(analysis.model()).cohort.subject_counts.sum()


def _subjects_given(analysis):
    data = analysis.data()
    return data["id"].nunique() if "id" in data else len(data)
