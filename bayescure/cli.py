"""The command line: files in, files out."""

from __future__ import annotations

import inspect
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import bayescure as bc
from bayescure._files import replacing
from bayescure.errors import check_choice, suggest
from bayescure.plans import METHODS, Plan, make_plan, read_plan
from bayescure.simulation.papers import DESIGNS

app = typer.Typer(
    help="Bayesian cure-rate survival analysis.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

Out = Annotated[Path, typer.Option(help="The folder for summary.csv, fit.nc and report.html.")]
Method = Annotated[str, typer.Option(help=f"One of {', '.join(METHODS)}.")]
Seed = Annotated[int | None, typer.Option(min=0, help="Makes the run reproducible.")]
Sensitivity = Annotated[bool, typer.Option(help="Refit under other priors for the report.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]

_DEMO = {
    "model": "mixture",
    "incidence": "exposed + age",
    "latency": "exposed",
    "outcome": {"time": "week", "event": "loss", "entry": "entry_week", "threshold": 20},
}
NOT_CONVERGED = 3


def _version(wanted: bool) -> None:
    if wanted:
        print(bc.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Options that come before the command."""


@app.command()
def fit(
    plan: Annotated[Path, typer.Argument(help="The analysis plan, a TOML file.")],
    data: Annotated[Path, typer.Argument(help="CSV, TSV, xlsx, Parquet, Stata, SAS or SPSS.")],
    out: Out = Path("results"),
    method: Method = "nuts",
    seed: Seed = None,
    sensitivity: Sensitivity = True,
    quiet: Quiet = False,
    sheet: Annotated[str | None, typer.Option(help="The worksheet's name.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252.")] = None,
    separator: Annotated[str | None, typer.Option(help="Between the columns.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, . or ,")] = None,
) -> None:
    """Fit a plan to a data file: print the table, and write it with the fit and a report."""
    with _plain_messages():
        parsed = read_plan(plan)
        frame = bc.read_table(
            data, sheet=sheet, encoding=encoding, separator=separator, decimal=decimal
        )
        _analyse(
            parsed,
            frame,
            f"Cure-rate analysis of {data.name}",
            out,
            method,
            seed,
            sensitivity,
            quiet,
        )


@app.command()
def demo(
    out: Out = Path("bayescure-demo"),
    method: Method = "nuts",
    seed: Seed = 1,
    sensitivity: Sensitivity = True,
    quiet: Quiet = False,
) -> None:
    """Analyse the built-in simulated pregnancy cohort."""
    with _plain_messages():
        cohort, title = bc.datasets.pregnancy_cohort(), "Pregnancy loss in a simulated cohort"
        truth = ", ".join(f"{name} = {value:g}" for name, value in cohort.attrs["truth"].items())
        print(f"{title}. The truth: {truth}.\n")
        _analyse(make_plan(_DEMO), cohort, title, out, method, seed, sensitivity, quiet)


@app.command()
def simulate(
    design: Annotated[str, typer.Argument(help="hou, piao, liu or wu.")],
    out: Annotated[Path | None, typer.Option(help="The CSV file; by default, print it.")] = None,
    n: Annotated[int | None, typer.Option("--n", help="The number of subjects.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The random seed.")] = 0,
    settings: Annotated[
        list[str] | None, typer.Option("--set", help="A design's argument, as in censoring=0.2.")
    ] = None,
) -> None:
    """Write one simulated cohort from a paper's design as CSV."""
    with _plain_messages():
        check_choice("design", design, DESIGNS)
        factory = DESIGNS[design]
        valid = inspect.signature(factory).parameters
        arguments: dict[str, Any] = {} if n is None else {"n": n}
        for name, _, text in (setting.partition("=") for setting in settings or ()):
            if name not in valid:
                raise bc.ModelError(f"The {design} design has no {name!r}. {suggest(name, valid)}")
            arguments[name] = _number_or_text(text)
        cohort = factory(**arguments).simulate(seed)
        if out is None:
            cohort.to_csv(sys.stdout, index=False, lineterminator="\n")
            return
        with replacing(out) as temporary:
            cohort.to_csv(temporary, index=False)


def _number_or_text(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Print each warning once and any refusal in a line or two, without tracebacks or paths."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", bc.CureWarning)
        warnings.showwarning = show
        try:
            yield
        except (bc.DataError, bc.ModelError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(1) from None


@contextmanager
def _staging(out: Path) -> Iterator[Path]:
    """A scratch folder inside ``out`` whose files replace the old ones only once all exist."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out)
    except OSError as error:
        raise OSError(f"Cannot write to {out} ({error.strerror}). Choose another --out.") from None
    with scratch as folder:
        for name in ("summary.csv", "fit.nc", "report.html"):
            if (out / name).is_dir():
                raise OSError(f"Cannot write {out / name}: it is a folder. Choose another --out.")
        yield Path(folder)
        for file in Path(folder).iterdir():
            os.replace(file, out / file.name)


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula, whichever separator it splits at."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", text)


def _analyse(
    plan: Plan,
    frame: pd.DataFrame,
    title: str,
    out: Path,
    method: str,
    seed: int | None,
    sensitivity: bool,
    quiet: bool,
) -> None:
    check_choice("method", method, METHODS)
    model = plan.model(frame, **plan.arguments)
    with _staging(out) as folder:
        result = plan.run(model, method, seed, not quiet)
        with pd.option_context(
            "display.max_rows", None, "display.max_columns", None, "display.width", 200
        ):
            print(result, flush=True)
        summary = result.summary().reset_index()
        summary["term"] = summary["term"].map(_inert)
        summary.to_csv(folder / "summary.csv", index=False)
        result.save(folder / "fit.nc")
        bc.report(
            result, folder / "report.html", title=title, sensitivity=sensitivity, progress=not quiet
        )
    print(f"\nWrote summary.csv, fit.nc and report.html to {out}")
    if isinstance(result, bc.Estimate) and not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def main() -> None:
    app()
