"""The posterior's frequentist properties, on the hardest small-sample design of each paper."""

from functools import partial
from typing import Any

import pandas as pd

from bayescure import simulation
from bayescure.simulation import Design
from validation.papers import Tables
from validation.running import SYMBOLS, run

REPLICATES = 200


def _fit(design: Design, cohort: pd.DataFrame, seed: int) -> Any:
    return design.model(cohort).fit(chains=2, cores=1, seed=seed, progress=False)


def tables(jobs: int) -> Tables:
    designs = {
        "Hou": (simulation.hou(200, truncation=0.2, censoring=0.2), "npmle"),
        "Piao": (simulation.piao(300, entry="weibull", censoring=0.3), "npmle"),
        "Liu": (simulation.liu(50, intercept=1, slope=1, spacing=0.5, length=5), "npmle"),
        "Wu": (simulation.wu(200, intercept=-1.2, truncation="heavy"), "mle"),
    }
    found: Tables = {"coverage": [], "sampling": []}
    for paper, (design, frequentist) in designs.items():
        study = run(
            "coverage",
            design,
            {"nuts": partial(_fit, design), frequentist: frequentist},
            REPLICATES,
            jobs,
        )
        wanted = [name for name in design.truth if ":Z" in name or name == "cure probability"]
        for name in wanted:
            ours, theirs = study.table.loc["nuts", name], study.table.loc[frequentist, name]
            row = {"design": paper if name == wanted[0] else "", "": SYMBOLS[name]}
            row["cover"] = f"{100 * ours['coverage']:.1f} ({100 * theirs['coverage']:.1f})"
            for heading, key in {"bias": "bias", "RMSE": "rmse", "width": "width"}.items():
                row[heading] = f"{ours[key]:.3f} ({theirs[key]:.3f})"
            found["coverage"].append(row)
        runs = dict(list(study.runs.groupby("estimator")))
        found["sampling"].append(
            {
                "design": f"`{design.name}`",
                "with a divergence": (runs["nuts"]["divergences"] > 0).sum(),
                "with any warning": (runs["nuts"]["warnings"] != "").sum(),
                "posterior failed": (runs["nuts"]["failure"] != "").sum(),
                "frequentist failed": (runs[frequentist]["failure"] != "").sum(),
            }
        )
    return found
