"""`read_table` against `pandas.read_csv`, on simulated files of a million rows."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bayescure import read_table
from bayescure.simulation import hou
from benchmarks.measure import Rows, alone, peak_megabytes, verdict

_ROWS = 1_000_000


def _write(folder: Path) -> dict[str, Path]:
    cohort, rng = hou(_ROWS).simulate(1), np.random.default_rng(1)
    registry = cohort.round(2).assign(
        subject=[f"S{number:07}" for number in range(len(cohort))],
        stage=rng.choice(["I", "II", "III", "IV"], len(cohort)),
        age=np.where(rng.random(len(cohort)) < 0.05, np.nan, rng.normal(60, 9, len(cohort))).round(
            1
        ),
    )
    cohort.to_csv(folder / "numbers.csv", index=False)
    registry.to_csv(folder / "registry.csv", index=False, na_rep="NA")
    return {
        "numbers at full precision": folder / "numbers.csv",
        "short numbers, IDs, categories and NA": folder / "registry.csv",
    }


def _cost(ours: bool, path: Path) -> tuple[float, float]:
    before, start = peak_megabytes(), time.process_time()
    (read_table if ours else pd.read_csv)(path)
    return time.process_time() - start, peak_megabytes() - before


def against_read_csv() -> Rows:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, path in alone(_write, Path(folder)).items():
            ours, theirs = (
                np.median([alone(_cost, which, path) for _ in range(3)], axis=0)
                for which in (True, False)
            )
            ratios = ours / theirs
            rows.append(
                {
                    "file": f"{name}, {path.stat().st_size / 1e6:.0f} MB",
                    "`read_table`": f"{ours[0]:.2f} s, {ours[1]:.0f} MB",
                    "`pandas.read_csv`": f"{theirs[0]:.2f} s, {theirs[1]:.0f} MB",
                    "ratios": f"{ratios[0]:.1f}, {ratios[1]:.1f}",
                    "target": verdict("3 times", ratios.max() < 3),
                }
            )
    return rows
