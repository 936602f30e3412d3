"""Measures the speed and memory in docs/performance.md. Keep the machine idle meanwhile."""

import argparse
import os
import platform
from importlib import metadata

from benchmarks import estimands, frequentist, options, reading, reports, sampling, scaling, terms
from validation.pages import markdown, rewrite

PARTS = {
    "npmle": frequentist.against_cox,
    "small": frequentist.small_fits,
    "nuts": sampling.against_plain_pymc,
    "sizes": sampling.by_size,
    "estimands": estimands.against_the_fit,
    "million": estimands.at_a_million,
    "options": options.costs,
    "terms": terms.against_pymc,
    "accuracy": terms.scoring,
    "reports": reports.costs,
    "laplace": sampling.laplace_against_nuts,
    "reading": reading.against_read_csv,
    "scaling": scaling.tenfold,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--write", action="store_true", help="put the tables in the manual")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    machine = {"cores": os.cpu_count(), "Python": platform.python_version()}
    machine |= {name: metadata.version(name) for name in ("numpy", "numba", "pymc", "nutpie")}
    for name in ("machine", *(arguments.parts or PARTS)):
        rows = [machine] if name == "machine" else PARTS[name]()
        if arguments.write:
            rewrite("performance.md", {name: rows})
        else:
            print(f"\n{name}\n{markdown(rows)}", flush=True)


if __name__ == "__main__":
    main()
