"""Draws of the curves on a decision model's cycles, as a table for a spreadsheet."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.errors import ModelError, check_count
from bayescure.results import description
from bayescure.results.batches.batch import Batch
from bayescure.results.estimands import targets
from bayescure.results.estimands.estimand import Estimand
from bayescure.results.estimands.prediction import Request, predict
from bayescure.results.estimands.subjects import MOST_TABLE_ROWS, check_size, read_time
from bayescure.results.table import Table, table

_FEWER = "Ask for fewer draws or profiles, or longer cycles."


def _cycle_ends(batch: Batch, cycle: Any, until: Any) -> np.ndarray:
    length, end = read_time(cycle, "cycle"), read_time(until, "until")
    origin = batch.problem.basis.origin
    if not (length and end and end - origin >= length * (1 - 1e-9)):
        raise ModelError(f"until must be at least one cycle after the origin, {origin:g}.")
    cycles = int(np.ceil((end - origin) / length - 1e-9))
    check_size("The number of cycles", cycles, MOST_TABLE_ROWS, _FEWER)
    return origin + length * np.arange(cycles + 1)


def _transitions(
    batch: Batch, frame: pd.DataFrame, times: np.ndarray, draws: int, measure: str
) -> tuple[np.ndarray, np.ndarray]:
    """Survival at each cycle's end, and the transitions, of shape (draws, rows, cycles, causes)."""
    request = Request(frame, None, False, False, 0.95, "eti", True, False)

    def drawn(estimand: Estimand) -> np.ndarray:
        values = predict(batch, estimand, request).to_numpy()
        values = values.reshape(batch.size, len(frame), len(times), -1)
        return values[np.arange(draws) * batch.size // draws]

    survival = drawn(targets.survival(batch, times, None, measure))
    before, after = survival[:, :, :-1], survival[:, :, 1:]
    leaving = 1 - np.divide(after, before, out=np.zeros(after.shape), where=before > 0)
    if batch.cause_names:
        gains = np.diff(drawn(targets.incidence(batch, times, averaged=False)), axis=2)
        total = gains.sum(axis=-1, keepdims=True)
        shares = np.full(gains.shape, 1 / len(batch.cause_names))
        leaving = leaving * np.divide(gains, total, out=shares, where=total > 0)
    return np.broadcast_to(after, leaving.shape), leaving


def cycle_table(
    batch: Batch, newdata: Any, cycle: Any, until: Any, draws: int, measure: str | None, seed: int
) -> Table:
    problem, frame = batch.problem, columns.as_frame(newdata, "newdata")
    times, causes = _cycle_ends(batch, cycle, until), batch.cause_names
    check_count("draws", draws)
    check_count("seed", seed, 0)
    draws = min(draws, batch.size) if batch.has_draws else draws
    shape = draws, len(frame), len(times) - 1, max(len(causes), 1)
    check_size("Draws x profiles x cycles", np.prod(shape, dtype=float), MOST_TABLE_ROWS, _FEWER)
    measure = measure or ("net" if problem.life_table is None else "all-cause")
    drawn = batch.with_draws(draws, np.random.default_rng(seed))
    survival, transitions = _transitions(drawn, frame, times, draws, measure)
    draw, row, number, cause = np.indices(shape).reshape(4, -1)
    own = {"cycle": number + 1, "start": times[number], "stop": times[number + 1]}
    own |= {"cause": np.array(causes)[cause]} if causes else {}
    own |= {"survival": survival.ravel(), "transition": transitions.ravel()}
    found = {"draw": draw + 1, "subject": frame.index.to_flat_index()[row]}
    for name, column in frame.iloc[row].items():
        found[f"{name} (covariate)" if name in (*own, "draw", "subject") else name] = column.array
    what = "survival free of every cause" if causes else "survival"
    source = "" if batch.has_draws else " from the estimate's normal approximation"
    caption = (
        f"Draws of {what}{source}, in cycles of {times[1] - times[0]:g}."
        f"{description.outside_events(batch.problems, times)}{description.net_of_causes(batch)} "
        f"{description.conditioning(problem, None, measure == 'all-cause')}"
    )
    return table(pd.DataFrame(found | own), caption.strip(), method=batch.method, measure=measure)
