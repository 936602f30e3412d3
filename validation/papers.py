"""The papers' simulation tables, repeated. A figure beyond Monte Carlo error is set in bold."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescure import simulation
from bayescure.simulation import Design, Study
from validation.pages import ROOT
from validation.running import SYMBOLS, run

Tables = dict[str, list[dict[str, Any]]]
_HEADINGS = {"mean": "mean", "sd": "SD", "mean_se": "SE", "coverage": "cover"}


def _cells(paper: str) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Each cell's design arguments, and the paper's figures by quantity."""
    published = pd.read_csv(ROOT / "validation" / "published" / f"{paper}.csv", comment="#")
    keys = list(published.columns[: published.columns.get_loc("quantity")])
    for _, rows in published.groupby(keys, sort=False):
        yield rows[keys].to_dict("records")[0], rows.set_index("quantity")


def _beside(ours: float, theirs: float, error: float, digits: int) -> str:
    """Bold if they differ by over three Monte Carlo errors of the difference, plus rounding."""
    text = f"{ours:.{digits}f} ({theirs:.{digits}f})"
    return f"**{text}**" if abs(ours - theirs) > 3 * error + 0.5 * 10.0**-digits else text


def _compared(
    study: Study, estimator: str, quantity: str, paper: pd.Series, their_count: int, digits: int
) -> dict[str, str]:
    ours = study.table.loc[estimator, quantity]
    both = np.sqrt(1 + ours["fits"] / their_count)
    se = study.estimates.query("estimator == @estimator and quantity == @quantity")["se"]
    errors = {"mean": ours["bias_mcse"], "sd": ours["sd_mcse"], "mean_se": se.sem()}
    found = {_HEADINGS[k]: _beside(ours[k], paper[k], both * e, digits) for k, e in errors.items()}
    if "coverage" in paper:
        share = (ours["coverage"] + paper["coverage"]) / 2
        error = 100 * both * np.sqrt(share * (1 - share) / ours["fits"])
        found["cover"] = _beside(100 * ours["coverage"], 100 * paper["coverage"], error, 1)
    return found


def _own(row: pd.Series, digits: int = 2) -> str:
    figures = [f"{row[name]:.{digits}f}" for name in ("mean", "sd", "mean_se")]
    return " / ".join([*figures, f"{100 * row['coverage']:.1f}"])


def _lead(cell: dict[str, Any], study: Study, quantity: str, first: bool) -> dict[str, Any]:
    failures = study.table["failures"].groupby("estimator", sort=False).first()
    failed = "; ".join(f"{count} {name} failed" for name, count in failures.items() if count)
    label = ", ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in cell.values())
    label += f" ({failed})" if failed else ""
    return {", ".join(cell): label if first else "", "": SYMBOLS.get(quantity, quantity)}


def _lean(design: Design) -> Design:
    """Without the cure probability, which no paper tabulates; and with one model a cohort."""
    last: list[Any] = [None, None]

    def model(cohort: pd.DataFrame) -> Any:
        if not cohort.equals(last[0]):
            last[:] = cohort, design.model(cohort)
        return last[1]

    truth = {name: value for name, value in design.truth.items() if name != "cure probability"}
    estimands = {name: each for name, each in design.estimands.items() if name in truth}
    return replace(design, model=model, truth=truth, estimands=estimands)


def _ghost(design: Design) -> Callable[[pd.DataFrame, int], Any]:
    return lambda cohort, _: design.model(cohort).npmle("ghost")


def _hou_rows(cell: dict[str, Any], paper: pd.DataFrame, jobs: int) -> list[dict[str, Any]]:
    design, rows = _lean(simulation.hou(**cell)), []
    study = run("paper", design, {"ghost": _ghost(design), "npmle": "npmle"}, 500, jobs)
    for i, (quantity, theirs) in enumerate(paper.iterrows()):
        row = _lead(cell, study, quantity, i == 0)
        row |= _compared(study, "ghost", quantity, theirs, 500, 2)
        rows.append(row | {"NPMLE": _own(study.table.loc["npmle", quantity])})
    return rows


def hou(jobs: int) -> Tables:
    tables: Tables = {"hou": [], "hou heavier": []}
    for cell, paper in _cells("hou"):
        tables["hou"] += _hou_rows(cell, paper, jobs)
        if cell["n"] == 200 and cell["censoring"]:
            tables["hou heavier"] += _hou_rows(cell | {"censoring": 0.6}, paper, jobs)
    return tables


def _piao_rows(
    cell: dict[str, Any], paper: pd.DataFrame, jobs: int, centred: bool
) -> list[dict[str, Any]]:
    design = _lean(simulation.piao(**cell, centred=centred))
    estimators = {
        "ghost": _ghost(design),
        "npmle": "npmle",
        "naive": lambda cohort, _: design.model(cohort).naive(cox_rows="events"),
    }
    study, rows = run("paper", design, estimators, 500, jobs), []
    for i, (quantity, theirs) in enumerate(paper.iterrows()):
        row = _lead(cell, study, quantity, i == 0)
        row |= _compared(study, "ghost", quantity, theirs, 1000, 2) | {"naive mean": ""}
        if ("naive", quantity) in study.table.index:
            naive = study.table.loc["naive", quantity]
            error = np.hypot(naive["bias_mcse"], theirs["naive_sd"] / np.sqrt(1000))
            row["naive mean"] = _beside(naive["mean"], theirs["naive_mean"], error, 2)
        rows.append(row | {"NPMLE": _own(study.table.loc["npmle", quantity])})
    return rows


def piao(jobs: int) -> Tables:
    tables: Tables = {"piao": [], "piao centred": []}
    for cell, paper in _cells("piao"):
        tables["piao"] += _piao_rows(cell, paper, jobs, centred=False)
        if cell["n"] == 300 and cell["censoring"] == 0:
            tables["piao centred"] += _piao_rows(cell, paper, jobs, centred=True)
    return tables


def liu(jobs: int) -> Tables:
    rows = []
    for cell, paper in _cells("liu"):
        study = run("paper", _lean(simulation.liu(**cell)), "npmle", 250, jobs)
        # The paper's biases are from the generating coefficients.
        truth = {"risk:Intercept": cell["intercept"], "risk:Z": cell["slope"]}
        del cell["length"]
        row = _lead(cell, study, "", True)
        del row[""]
        for symbol, (quantity, theirs) in zip("αβ", paper.iterrows(), strict=True):
            error = study.estimates.query("quantity == @quantity")["estimate"] - truth[quantity]
            both = np.sqrt(1 + len(error) / 1000)
            for name, values in {"bias": error, "mse": error**2}.items():
                heading = f"{symbol} {name.replace('mse', 'MSE')}"
                row[heading] = _beside(values.mean(), theirs[name], both * values.sem(), 3)
        rows.append(row | {"β cover": f"{100 * study.table['coverage']['npmle', 'risk:Z']:.1f}"})
    return {"liu": rows}


def wu(jobs: int) -> Tables:
    rows = []
    for cell, paper in _cells("wu"):
        design = _lean(simulation.wu(**cell))
        estimators = {
            "outer": lambda cohort, _, model=design.model: model(cohort).mle("outer_product"),
            "mle": "mle",
        }
        study = run("paper", design, estimators, 250, jobs)
        for i, (quantity, theirs) in enumerate(paper.iterrows()):
            row = _lead(cell, study, quantity, i == 0)
            row |= _compared(study, "outer", quantity, theirs, 1000, 3)
            own = study.table.loc["mle", quantity]
            rows.append(
                row | {"default SE / cover": f"{own['mean_se']:.3f} / {100 * own['coverage']:.1f}"}
            )
    return {"wu": rows}
