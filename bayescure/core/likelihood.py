"""The log-likelihood, one term a subject, for every family, baseline and kind of row."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescure._parallel import on_threads
from bayescure.core import entry, entry_units
from bayescure.core.backend import (
    AS_GOOD_AS_INFINITE,
    INTERPOLATION_NODES,
    NUMPY,
    Backend,
    Parameters,
    Value,
)
from bayescure.core.baselines.base import Basis, Effects
from bayescure.core.families import LINKS, Family
from bayescure.core.partial_units import partial_units
from bayescure.core.problem import Problem
from bayescure.core.terms import Terms
from bayescure.core.terms.base import Arrays
from bayescure.data.observations import Kind, Observations

CHUNK_CELLS = 1_000_000
"""How many draws x rows are computed at once: 8 MB for each temporary array."""


def hazard_effects(
    xp: Backend, model: Problem | Likelihood, terms: Terms, arrays: Arrays, parameters: Parameters
) -> tuple[Value, Effects]:
    """The log of the factor on the baseline, or None; and what acts inside the baseline."""
    latency, shape, risk = (
        terms.predictor(xp, part, arrays, parameters) for part in ("latency", "shape", "risk")
    )
    if model.family.bounded or model.basis.takes_latency:
        return risk, Effects(latency, shape)
    return latency, Effects(None, shape)


def _entry_share(xp: Backend, block: Arrays, parameters: Parameters) -> Value:
    """The share of its first unit's hazard that each row meets; None if all meet the whole."""
    if "entry_doubt" in block:
        doubt = xp.dot(block["entry_doubt"], parameters[entry_units.PARAMETER])
        return xp.exp(doubt) * block["entry_share"]
    return block.get("entry_share")


def _if_in_entry_unit(block: Arrays, entry_share: Value) -> Value:
    """The entry's share for a row that ends in the unit in which it entered, and otherwise 1."""
    return 1.0 if entry_share is None else 1 + (entry_share - 1) * block["in_entry_unit"]


@dataclass(frozen=True)
class Likelihood:
    """A problem's rows as blocks of one kind each, so that no row computes another kind's terms."""

    family: Family
    link: str
    basis: Basis
    terms: Terms
    entry_law: str | None
    blocks: dict[Kind, Arrays]
    nodes: Arrays
    positions: np.ndarray
    """Where each subject's term is among the blocks' terms; -1 if the subject has none."""

    def predictors(
        self, xp: Backend, arrays: Arrays, parameters: Parameters
    ) -> tuple[Value, Value, Effects]:
        """The log odds of the event, None if there is no incidence; and the `hazard_effects`."""
        incidence = self.terms.predictor(xp, "incidence", arrays, parameters)
        log_odds = None if incidence is None else LINKS[self.link](xp, incidence)
        return log_odds, *hazard_effects(xp, self, self.terms, arrays, parameters)

    def entry_nodes(self, xp: Backend, parameters: Parameters) -> tuple[Value, Value]:
        """The entry law's log weight, and the baseline cumulative hazard, at each node."""
        assert self.entry_law is not None
        kernel = entry.log_kernel(xp, self.entry_law, self.nodes["log_share"], parameters)
        cumulative = self.basis.since_origin(xp, self.nodes["span"], parameters)
        return kernel + self.nodes["log_weight"], cumulative + self.nodes["exhausted"]

    def by_block(self, xp: Backend, parameters: Parameters) -> dict[Kind, Value]:
        """Each block's unweighted terms: what was seen, given that the subject was selected."""
        predictors = {k: self.predictors(xp, b, parameters) for k, b in self.blocks.items()}
        if self.entry_law is not None:
            ratios = [log_ratio for _, log_ratio, _ in predictors.values() if log_ratio is not None]
            entry_hazard, log_total = xp.selection(*self.entry_nodes(xp, parameters), ratios)
        terms = {}
        for kind, block in self.blocks.items():
            log_odds, log_ratio, effects = predictors[kind]
            ratio = 1.0 if log_ratio is None else xp.exp(log_ratio)
            share = _entry_share(xp, block, parameters)
            observed = self._observed(xp, kind, predictors[kind], ratio, share, parameters)
            at_entry: Value = 0.0
            if self.entry_law is not None:
                kernel = entry.log_kernel(xp, self.entry_law, block["log_share"], parameters)
                observed = observed + kernel - block["log_entry"] - log_total
                at_entry = entry_hazard(log_ratio)
            elif "to_entry" in block:
                at_entry = ratio * self.basis.since_origin(
                    xp, block["to_entry"], parameters, effects
                )
            entered = self.family.log_surviving(xp, log_odds, at_entry)
            terms[kind] = observed - entered
            if share is not None:  # So far it has met the whole of its first unit's hazard.
                unit = ratio * self.basis.increment(xp, block["entry_unit"], parameters, effects)
                reached = at_entry + unit + block["entry_unit_exhausted"]
                fall = entered - self.family.log_surviving(xp, log_odds, reached)
                terms[kind] = terms[kind] + (1 - share) * fall
        return terms

    def _observed(
        self,
        xp: Backend,
        kind: Kind,
        predictors: tuple,
        ratio: Value,
        entry_share: Value,
        parameters: Parameters,
    ) -> Value:
        if kind == Kind.CURED:
            return 0.0
        block, family, basis = self.blocks[kind], self.family, self.basis
        log_odds, log_ratio, effects = predictors
        if "to_lower" in block:
            cumulative = ratio * basis.since_origin(xp, block["to_lower"], parameters, effects)
        else:
            cumulative = ratio * basis.increment(xp, block["followed"], parameters, effects)
        if kind == Kind.CENSORED:
            before = family.log_surviving(xp, log_odds, cumulative)
            if "exit_unit" not in block:
                return before
            unit = ratio * basis.increment(xp, block["exit_unit"], parameters, effects)
            after = family.log_surviving(
                xp, log_odds, cumulative + unit + block["exit_unit_exhausted"]
            )
            return before + (after - before) * block["exit_share"] * _if_in_entry_unit(
                block, entry_share
            )
        susceptible = family.log_susceptible(xp, log_odds, cumulative)
        if kind == Kind.WINDOW:
            across = ratio * basis.increment(xp, block["across"], parameters, effects)
            if "background" in block or entry_share is not None:
                before = family.log_surviving(xp, log_odds, cumulative)
                across = across + AS_GOOD_AS_INFINITE * (1 - block["open"])
                fall = before - family.log_surviving(xp, log_odds, cumulative + across)
                fall = fall * _if_in_entry_unit(block, entry_share)
                return before + xp.log_failure(fall + block.get("background", 0.0))
            # A window that reaches the mixture's horizon holds the event for certain.
            return susceptible + block["open"] * xp.log_failure(across + (1 - block["open"]))
        if "background" in block:
            hazard = basis.hazard(xp, block["instant"], parameters, effects)
            surviving = family.log_surviving(xp, log_odds, cumulative)
            excess = xp.exp(susceptible - surviving) * ratio * hazard
            return surviving + xp.log(block["background"] + excess)
        log_hazard = basis.log_hazard(xp, block["instant"], parameters, effects)
        return susceptible + log_hazard + (0.0 if log_ratio is None else log_ratio)

    def total(self, parameters: Parameters) -> np.ndarray:
        """The weighted log-likelihood, in NumPy."""
        terms = self.by_block(NUMPY, parameters)
        return np.sum([terms[kind] @ block["weight"] for kind, block in self.blocks.items()], 0)

    def by_subject(self, terms: dict[Kind, np.ndarray]) -> np.ndarray:
        """The blocks' terms, put back in the cohort's order."""
        blocks = list(terms.values())
        nothing = np.zeros_like(blocks[0][..., :1])
        return np.concatenate([*blocks, nothing], axis=-1)[..., self.positions]

    @property
    def cells_per_draw(self) -> int:
        """The size of the largest temporary array."""
        if self.entry_law is None:
            return len(self.positions) * (self.basis.size if self.terms.time_varying_columns else 1)
        return (len(self.positions) + len(self.nodes["log_share"])) * INTERPOLATION_NODES


def chunks_of(draws: Parameters, cells_per_draw: int) -> Iterator[Parameters]:
    """A few draws at a time, so that memory does not grow with draws x rows."""
    step = max(CHUNK_CELLS // max(cells_per_draw, 1), 1)
    for start in range(0, len(draws["baseline"]), step):
        yield {name: values[start : start + step] for name, values in draws.items()}


def build_likelihood(
    problem: Problem, *, collapse: bool = False, always: Sequence[Kind] = ()
) -> Likelihood:
    """Prepare a problem's arrays, with any external evidence after the cohort's rows.

    ``collapse`` merges identical rows into one weighted row. With ``always``, those kinds have
    blocks and entry has its terms even if no row needs them, so that other rows fit the same graph.
    """
    problem = problem.joined()
    partial = partial_units(problem, always=bool(always))
    rows, basis, family = partial.rows, problem.basis, problem.family
    law = problem.specification.entry_model
    kinds = np.where(rows.event, rows.kind, Kind.CENSORED)
    kinds[~rows.event & basis.exhausted(rows.lower)] = Kind.CURED
    # Under a zero tail, a subject who enters after the last event is cured already.
    informative = ~basis.exhausted(rows.entry) | (law is not None)
    pattern = _patterns(problem) if collapse else np.arange(len(rows))
    weights = np.bincount(pattern, problem.cohort.weights)
    first = np.empty(len(weights), dtype=np.int64)
    first[pattern] = np.arange(len(rows))
    place, placed = np.full(len(weights), -1), 0
    blocks = {}
    for kind in Kind:
        chosen = np.flatnonzero((kinds[first] == kind) & informative[first])
        if not len(chosen) and kind not in always:
            continue
        place[chosen] = placed + np.arange(len(chosen))
        placed += len(chosen)
        block = _block(problem, rows, kind, first[chosen], rows.delayed or bool(always))
        block |= partial.arrays(basis, kind, first[chosen])
        blocks[kind] = block | {"weight": weights[chosen]}
    nodes: Arrays = {}
    if law is not None:
        times, log_weights = _entry_nodes(basis, problem.observations)
        nodes = {
            "log_share": np.log(times / basis.horizon),
            "log_weight": log_weights,
            "span": basis.span(np.zeros(len(times)), times),
            "exhausted": AS_GOOD_AS_INFINITE * basis.exhausted(times),
        }
    return Likelihood(
        family, problem.specification.link, basis, problem.terms, law, blocks, nodes, place[pattern]
    )


def _entry_nodes(basis: Basis, rows: Observations) -> tuple[np.ndarray, np.ndarray]:
    """The times over which a modelled entry is averaged, and the logs of their weights."""
    if rows.entry_is_rounded and (grid := rows.grid) is not None:
        return entry.middles_of_units(basis.horizon, grid)
    breaks = np.append(basis.breaks, [basis.start, basis.end])
    if basis.has_tail and basis.end < basis.horizon:  # Where the hazard grows without bound.
        last = breaks[breaks < basis.end].max()
        breaks = np.append(breaks, basis.end - (basis.end - last) * 4.0 ** -np.arange(1, 6))
    return entry.quadrature(basis.horizon, breaks, np.unique(rows.entry))


def _block(
    problem: Problem, every_row: Observations, kind: Kind, chosen: np.ndarray, delayed: bool
) -> Arrays:
    basis, rows = problem.basis, every_row.take(chosen)
    block = problem.arrays(chosen)
    start = np.full(len(chosen), basis.origin)
    if problem.specification.entry_model is not None:
        # Only the uniform law admits entry at 0, and there the two logs cancel.
        positive = np.where(rows.entry > 0, rows.entry, basis.horizon)
        block |= {"log_entry": np.log(positive), "log_share": np.log(positive / basis.horizon)}
    elif delayed and problem.family.bounded:
        block["followed"] = basis.span(rows.entry, rows.lower)
    elif delayed:
        block["to_entry"] = basis.span(start, rows.entry)
    if kind != Kind.CURED and "followed" not in block:
        block["to_lower"] = basis.span(start, rows.lower)
    if kind == Kind.WINDOW:
        block["across"] = basis.span(rows.lower, rows.upper)
        block["open"] = (~basis.exhausted(rows.upper)).astype(float)
    if kind == Kind.EXACT:
        block["instant"] = basis.instant(rows.lower)
    if problem.cohort.background is not None and kind in (Kind.EXACT, Kind.WINDOW):
        # A window has its mean rate: a life table's or, for a rounded time, the rate at exit.
        width = rows.upper - problem.observations.lower[chosen] if kind == Kind.WINDOW else 1.0
        block["background"] = problem.cohort.background[chosen] * width
    return block


def _patterns(problem: Problem) -> np.ndarray:
    """Number the distinct rows, in an order that does not depend on the cohort's."""
    rows = problem.observations
    columns = [rows.lower, rows.upper, rows.entry]
    for encoded in problem.rows.values():
        columns += [*encoded.matrix.T, *encoded.columns.values()]
    if problem.cohort.background is not None:
        columns.append(problem.cohort.background)
    if problem.cohort.external_rows:  # Their times are exact, where the cohort's may be rounded.
        columns.append(np.arange(len(rows)) < len(rows) - problem.cohort.external_rows)
    frame = pd.DataFrame(dict(enumerate(columns)))
    return frame.groupby(list(frame.columns)).ngroup().to_numpy()


def pointwise(problem: Problem, draws: Parameters, *, weighted: bool = True) -> np.ndarray:
    """The log-likelihood of each row, shape (draws, rows)."""
    likelihood = build_likelihood(problem, collapse=True)
    result = np.empty((len(draws["baseline"]), len(problem.cohort)))
    step = max(CHUNK_CELLS // 8 // max(likelihood.cells_per_draw, 1), 1)  # To stay in the cache.

    def fill(start: int) -> None:
        chunk = {name: values[start : start + step] for name, values in draws.items()}
        terms = likelihood.by_subject(likelihood.by_block(NUMPY, chunk))[:, : result.shape[1]]
        result[start : start + step] = terms * problem.cohort.weights if weighted else terms

    on_threads(fill, range(0, len(result), step))
    return result


def totals(problem: Problem, draws: Parameters) -> np.ndarray:
    """The weighted log-likelihood of the whole cohort at each draw."""
    likelihood = build_likelihood(problem, collapse=True)
    return np.concatenate(
        [likelihood.total(chunk) for chunk in chunks_of(draws, likelihood.cells_per_draw)]
    )
