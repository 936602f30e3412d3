"""Running the study of combinations, judging it, and tabulating it."""

import json
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from bayescure._parallel import run_tasks
from validation.combinations.estimands import OF_SUBGROUPS
from validation.combinations.factors import (
    FACTORS,
    PLAIN,
    Design,
    covering_designs,
    refused_designs,
    wanted_cells,
)
from validation.combinations.scoring import score
from validation.papers import Tables
from validation.running import checkpoint

Record = dict[str, Any]

TUNING_SEED, REPORTED_SEED = 1, 2
FARTHEST = 4.0
"""No estimate may be further from its truth, in standard errors."""
STATED_RATES = {"check": 0.05, "audit": 0.02}
_CHANCE = 1e-4
"""A count or a spread fails if it is less likely than this."""
_INDEPENDENT = 2
"""A fit's thirty or so errors are correlated, and count as at least so many."""


def named(design: Design) -> str:
    levels = (f"{factor}={level}" for factor, level in design.items() if level != PLAIN[factor])
    return ", ".join(levels) or "the plain design"


def refusal_faults() -> Iterator[str]:
    for design, words in refused_designs():
        said = score(design, 0, size=400, checks=False).get("refused", "no refusal")
        if words not in said:
            yield f"{named(design)}: should be refused, naming {words!r}, but gave: {said}"


def design_faults(record: Record) -> Iterator[str]:
    if "crashed" in record:
        yield f"{named(record['design'])}: crashed: {record['crashed']}"
    if "refused" in record:
        yield f"{named(record['design'])}: refused: {record['refused']}"
    for name, error in record.get("errors", {}).items():
        if not abs(error) <= FARTHEST:
            yield f"{named(record['design'])}: {name} is {error:.1f} standard errors off"


def _spread(records: list[Record]) -> float:
    """The root mean square error in standard errors, which is 1 if they are of the right size."""
    return float(np.sqrt(np.mean([np.mean(np.square([*r["errors"].values()])) for r in records])))


def _groups(records: list[Record]) -> Iterator[tuple[str, str, list[Record]]]:
    yield "all", "", records
    for factor, levels in FACTORS.items():
        for level in levels:
            if chosen := [record for record in records if record["design"][factor] == level]:
                yield factor, level, chosen


def spread_faults(records: list[Record]) -> Iterator[str]:
    """Intervals that allow for a rounded entry are meant to be wider than the noise."""
    for factor, level, chosen in _groups(records):
        plain = [record for record in chosen if not record["widened"]]
        for group, tail in ((chosen, stats.chi2.sf), (plain, stats.chi2.cdf)):
            freedom = _INDEPENDENT * len(group)
            if group and tail(freedom * _spread(group) ** 2, freedom) < _CHANCE:
                yield f"{factor} {level}: the errors' spread is {_spread(group):.2f}, not 1"


def _alarms(records: list[Record]) -> dict[str, list[bool]]:
    alarms = {"audit": [any(kind == "AuditWarning" for kind, _ in r["warnings"]) for r in records]}
    for record in records:
        for name, passed in record["verdicts"].items():
            alarms.setdefault(name, []).append(not passed)
    return alarms


def rate_faults(records: list[Record]) -> Iterator[str]:
    for name, alarms in _alarms(records).items():
        rate = STATED_RATES["audit" if name == "audit" else "check"]
        if stats.binom.sf(sum(alarms) - 1, len(alarms), rate) < 100 * _CHANCE:
            yield f"{name}: {sum(alarms)} false alarms in {len(alarms)}, for a rate of {rate:.0%}"


def faults(records: list[Record]) -> list[str]:
    fitted = [record for record in records if "errors" in record]
    each = [fault for record in records for fault in design_faults(record)]
    return [*each, *spread_faults(fitted), *rate_faults(fitted)]


def _scored(task: tuple[Design, int]) -> Record:
    try:
        return score(*task)
    except Exception:  # One crash is a fault, and must not hide the other designs' results.
        return {"design": task[0], "crashed": traceback.format_exc()}


def run(seed: int, jobs: int) -> list[Record]:
    tasks = [(design, 1000 * seed + k) for k, design in enumerate(covering_designs(seed))]
    records = []
    # The records are kept to be read. They are never resumed, since a pass must be of today's code.
    with checkpoint(f"combinations {seed}").open("w", encoding="utf-8") as file:
        for record in run_tasks(_scored, tasks, description="Designs", n_jobs=jobs, progress=True):
            records.append(record)
            print(json.dumps(record), file=file, flush=True)
    return records


def summarise(records: list[Record]) -> Tables:
    errors = np.array([error for record in records for error in record["errors"].values()])
    of_subgroups = np.array(
        [r["errors"][k] for r in records for k in OF_SUBGROUPS & r["errors"].keys()]
    )
    plain = [record for record in records if not record["widened"]]
    widened = [record for record in records if record["widened"]]
    overall = {
        "Pairs and triples of levels; designs": f"{len(wanted_cells()):,}; {len(records)}",
        "Combinations refused by name": f"{len(refused_designs())}",
        "Estimands scored": f"{len(errors):,}",
        "95% intervals that cover": f"{100 * np.mean(np.abs(errors) <= 1.96):.1f}%",
        "Of subgroups and other populations: scored; cover": (
            f"{len(of_subgroups):,}; {100 * np.mean(np.abs(of_subgroups) <= 1.96):.1f}%"
        ),
        "Largest error, in standard errors": f"{np.abs(errors).max():.1f}",
        "Root mean square error, in standard errors": f"{_spread(plain):.2f}",
        "The same where intervals allow for rounded entry": f"{_spread(widened):.2f}",
    }
    for name, alarms in _alarms(records).items():
        overall[f"False alarms of `{name}`"] = f"{sum(alarms)} of {len(alarms)}"
    return {"combinations": [{"": name, "result": value} for name, value in overall.items()]}


def tables(jobs: int) -> Tables:
    """Stops with every fault, if there is one."""
    found = [*refusal_faults()]
    records = run(REPORTED_SEED, jobs)
    if found := found + faults(records):
        raise SystemExit("\n".join(["The study of combinations failed:", *found]))
    return summarise(records)
