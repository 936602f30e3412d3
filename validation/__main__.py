"""Runs the studies, and rewrites their tables in the manual. They resume if stopped."""

import argparse

from validation import calibration, checks, coverage, papers, shrinkage
from validation.combinations import study as combinations
from validation.pages import rewrite
from validation.stress import option_study, study

PARTS = {
    "stress": study.tables,
    "options": option_study.OF_OPTIONS.tables,
    "terms": option_study.OF_TERMS.tables,
    "sparse": shrinkage.simulated,
    "genes": shrinkage.against_coxnet,
    "combinations": combinations.tables,
    "hou": papers.hou,
    "piao": papers.piao,
    "liu": papers.liu,
    "wu": papers.wu,
    "coverage": coverage.tables,
    "calibration": calibration.tables,
    "checks": checks.tables,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for part in arguments.parts or PARTS:
        rewrite("validation*.md", PARTS[part](arguments.jobs))


if __name__ == "__main__":
    main()
