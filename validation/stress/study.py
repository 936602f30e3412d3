"""Running the stress study, and tabulating it."""

from typing import Any

import pandas as pd

from validation.papers import Tables
from validation.running import resumed
from validation.stress.designs import FACTORS
from validation.stress.scoring import score

COHORTS = 3000
TUNING_SEED, REPORTED_SEED = 1, 7
"""Seeds 1 to 6 serve for tuning. Whoever tunes on the reported seed must report another."""


def scored(records: list[dict[str, Any]]) -> pd.DataFrame:
    """A row for each quantity of each fit."""
    rows = [
        {key: value for key, value in record.items() if key != "scores"}
        | {"cohort": number, "quantity": name}
        | dict(zip(("truth", "estimate", "se", "lower", "upper"), values, strict=True))
        for number, record in enumerate(records)
        for name, values in record.get("scores", {}).items()
    ]
    frame = pd.DataFrame(rows)
    return frame.assign(
        covered=frame["truth"].between(frame["lower"], frame["upper"]),
        error=(frame["estimate"] - frame["truth"]) / frame["se"],
        warned=frame["warnings"].map(bool),
        audit=frame["warnings"].map(lambda kinds: "AuditWarning" in kinds),
        risk=pd.cut(frame["risk"], [0, 0.1, 0.5, 1], labels=["3-10%", "10-50%", "50-90%"]),
        rows=pd.cut(frame["rows"], [0, 250, 1000, 5000], labels=["60-250", "to 1,000", "to 5,000"]),
    )


def _percent(values: pd.Series) -> str:
    return f"{100 * values.mean():.1f}"


def _level(factor: str, level: str, frame: pd.DataFrame) -> dict[str, Any]:
    fits, quiet = frame.groupby("cohort").first(), frame[~frame["warned"]]
    each = {name: _percent(rows["covered"]) for name, rows in quiet.groupby("quantity", sort=False)}
    counts = {"fits": len(fits), "warned, %": _percent(fits["warned"])}
    return {"factor": factor, "level": level, **counts, "cover": _percent(quiet["covered"]), **each}


def _cell(frame: pd.DataFrame) -> str:
    """The coverage with its Monte Carlo error, which takes a cohort's intervals together."""
    by_cohort = frame.groupby("cohort")["covered"].mean()
    return f"{_percent(by_cohort)} ± {100 * by_cohort.sem():.1f}"


def _cells(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Cure and survival together, in every fit, by entry and kind of times."""
    curves = frame[frame["quantity"].isin(["cure", "survival"])]
    return [
        {"entry": entry, "times": times}
        | {family: _cell(own) for family, own in rows.groupby("family")}
        for (entry, times), rows in curves.groupby(["entry", "times"])
    ]


def summarise(records: list[dict[str, Any]]) -> Tables:
    frame = scored(records)
    fits = frame.groupby("cohort").first()
    missed = (~frame["warned"] & ~(frame["error"].abs() <= 4)).groupby(frame["cohort"]).any()
    posed = fits[fits["well_posed"]]
    overall = {
        "Cohorts drawn; refused": f"{len(records):,}; {len(records) - len(fits)}",
        "95% intervals that cover, of all fits": f"{_percent(frame['covered'])}%",
        "Of those that did not warn": f"{_percent(frame['covered'][~frame['warned']])}%",
        "Of those that warned": f"{_percent(frame['covered'][frame['warned']])}%",
        "Fits that miss by 4 posterior SDs in silence": f"{missed.sum()} ({_percent(missed)}%)",
        "Fits that warn": f"{_percent(fits['warned'])}%",
        f"Warnings in the {len(posed):,} well-posed designs": f"{_percent(posed['warned'])}%",
        "Well-posed fits at which the audit warns": f"{_percent(posed['audit'])}%",
        "Fits that repeat their run after a divergence": f"{_percent(fits['repeated'])}%",
    }
    levels = [_level("all", "", frame)] + [
        _level(factor if i == 0 else "", str(level), rows)
        for factor in (*FACTORS, "risk", "rows")
        for i, (level, rows) in enumerate(frame.groupby(factor, observed=True))
    ]
    return {
        "stress cells": _cells(frame),
        "stress": [{"": k, "result": v} for k, v in overall.items()],
        "stress levels": levels,
    }


def run(seed: int, cohorts: int, jobs: int) -> list[dict[str, Any]]:
    return resumed("stress", score, seed, cohorts, jobs)


def tables(jobs: int) -> Tables:
    return summarise(run(REPORTED_SEED, COHORTS, jobs))
