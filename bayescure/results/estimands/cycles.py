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
from bayescure.results.estimands.prediction import Request, predict
from bayescure.results.estimands.subjects import MOST_TABLE_ROWS, check_size, read_time
from bayescure.results.table import Table, table


def cycle_table(
    batch: Batch, newdata: Any, cycle: Any, until: Any, draws: int, measure: str | None
) -> Table:
    problem, frame = batch.problem, columns.as_frame(newdata, "newdata")
    length, end, origin = read_time(cycle, "cycle"), read_time(until, "until"), problem.basis.origin
    if not (length and end and end - origin >= length * (1 - 1e-9)):
        raise ModelError(f"until must be at least one cycle after the origin, {origin:g}.")
    check_count("draws", draws)
    cycles, draws = int(np.ceil((end - origin) / length - 1e-9)), min(draws, batch.size)
    fewer = "Ask for fewer draws or profiles, or longer cycles."
    check_size("Draws x profiles x cycles", draws * len(frame) * cycles, MOST_TABLE_ROWS, fewer)
    times = origin + length * np.arange(cycles + 1)
    measure = measure or ("net" if problem.life_table is None else "all-cause")
    request = Request(frame, None, False, False, 0.95, "eti", True, False)
    values = predict(batch, targets.survival(batch, times, None, measure), request).to_numpy()
    values = values.reshape(batch.size, len(frame), -1)[np.arange(draws) * batch.size // draws]
    draw, row, number = np.indices((draws, len(frame), cycles)).reshape(3, -1)
    before, after = values[..., :-1].ravel(), values[..., 1:].ravel()
    own = {
        "cycle": number + 1,
        "start": times[number],
        "stop": times[number + 1],
        "survival": after,
    }
    own["transition"] = 1 - np.divide(after, before, out=np.zeros(len(after)), where=before > 0)
    found = {"draw": draw + 1, "subject": frame.index.to_flat_index()[row]}
    for name, column in frame.iloc[row].items():
        found[f"{name} (covariate)" if name in (*own, "draw", "subject") else name] = column.array
    caption = (
        "Draws of survival, in cycles of "
        f"{length:g}.{description.outside_events(batch.problems, times)}"
        f"{description.net_of_causes(batch)} "
        f"{description.conditioning(problem, None, measure == 'all-cause')}"
    )
    return table(pd.DataFrame(found | own), caption.strip())
