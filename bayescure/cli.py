"""The command line: files in, files out."""

from __future__ import annotations

import inspect
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bayescure as bc
from bayescure import _syntax as syntax
from bayescure._files import replacing
from bayescure._parallel import say
from bayescure._permissions import no_more_open_than
from bayescure.errors import check_choice, suggest
from bayescure.models import problem_of
from bayescure.plans import METHODS, make_plan, read_plan
from bayescure.reporting import console
from bayescure.reporting.outputs import check_folder, write_outputs
from bayescure.reporting.report.computing import findings, questions
from bayescure.results.batches.intervals import Interval
from bayescure.results.estimands.subjects import read_time
from bayescure.simulation.papers import DESIGNS

app = typer.Typer(
    help="Bayesian cure-rate survival analysis.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

Out = Annotated[Path, typer.Option(help="The folder for the tables, the fit and the report.")]
Method = Annotated[str, typer.Option(help=f"One of {', '.join(METHODS)}.")]
Seed = Annotated[int | None, typer.Option(min=0, help="Makes the run reproducible.")]
Sensitivity = Annotated[
    bool | None,
    typer.Option(
        "--sensitivity/--no-sensitivity",
        help="Refit under other priors for the report, as is the default.",
        show_default=False,
    ),
]
Title = Annotated[str | None, typer.Option(help="The report's heading.")]
Contrast = Annotated[str | None, typer.Option(help="The covariate that the finding is about.")]
Report = Annotated[bool, typer.Option(help="Write report.html.")]
Export = Annotated[
    Path | None, typer.Option(help="A folder for each figure as SVG and table as CSV.")
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]

_DEMO = {
    "model": "mixture",
    "incidence": "exposed + age",
    "latency": "exposed",
    "outcome": {"time": "week", "event": "loss", "entry": "entry_week", "threshold": 20},
    "labels": {
        "time": "Weeks of gestation",
        "unit": "weeks",
        "event": "pregnancy loss",
        "units": {"age": "year"},
        "columns": {"exposed": "Group", "age": "Age", "entry_week": "the week of enrolment"},
        "levels": {"exposed": {0: "Unexposed", 1: "Exposed"}},
    },
}
NOT_CONVERGED = 3
"""The exit code. 1 is a refusal, and 2 a mistake in the command line."""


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
    sensitivity: Sensitivity = None,
    quiet: Quiet = False,
    report: Report = True,
    export: Export = None,
    sheet: Annotated[str | None, typer.Option(help="A worksheet, or an xpt data set.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252.")] = None,
    separator: Annotated[str | None, typer.Option(help="Between the columns.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, . or ,")] = None,
    title: Title = None,
    contrast: Contrast = None,
) -> None:
    """Fit a plan to a data file: print the finding, and write the tables, the fit and a report."""
    with _plain_messages():
        parsed = read_plan(plan)
        check_choice("method", method, METHODS)
        frame = bc.read_table(
            data, sheet=sheet, encoding=encoding, separator=separator, decimal=decimal
        )
        model = parsed.build(frame)
        check_folder(out, inputs=(plan, data, *parsed.files))
        name = os.fsencode(data.name).decode(errors="replace")
        flags = _given(title=title, contrast=contrast, sensitivity=sensitivity, export=export)
        asked = _overridden({"title": f"Cure-rate analysis of {name}"} | parsed.report, flags)
        delivery = _Delivery(model, asked, report, export, quiet)
        delivery.deliver(parsed.run(model, method, seed, not quiet), out)


@app.command()
def demo(
    out: Out = Path("bayescure-demo"),
    method: Method = "nuts",
    seed: Seed = 1,
    sensitivity: Sensitivity = None,
    quiet: Quiet = False,
    report: Report = True,
    export: Export = None,
) -> None:
    """Analyse the built-in simulated pregnancy cohort."""
    with _plain_messages():
        cohort, title = bc.datasets.pregnancy_cohort(), "Pregnancy loss in a simulated cohort"
        truth = ", ".join(f"{name} = {value:g}" for name, value in cohort.attrs["truth"].items())
        check_choice("method", method, METHODS)
        check_folder(out)
        plan = make_plan(_DEMO)
        model = plan.build(cohort)
        asked = _given(title=title, sensitivity=sensitivity, export=export)
        delivery = _Delivery(model, asked, report, export, quiet)
        result = plan.run(model, method, seed, not quiet)
        delivery.deliver(result, out, f"{title}. The truth: {truth}.\n\n")


@app.command("report")
def report_saved(
    fit: Annotated[Path, typer.Argument(help="A saved fit, such as results/fit.nc.")],
    out: Annotated[
        Path | None, typer.Option(help="The page; by default report.html, beside the fit.")
    ] = None,
    title: Title = None,
    contrast: Contrast = None,
    sensitivity: Sensitivity = None,
    quiet: Quiet = False,
    export: Export = None,
    plan: Annotated[Path | None, typer.Option(help="A plan whose report table is used.")] = None,
) -> None:
    """Write the report of a saved fit."""
    with _plain_messages():
        result, page = bc.load(fit), out or fit.with_name("report.html")
        if page.exists() and page.samefile(fit):
            raise OSError(f"Cannot write {page}: it is the fit. Choose another --out.")
        flags = _given(title=title, contrast=contrast, sensitivity=sensitivity, export=export)
        asked = _overridden({} if plan is None else read_plan(plan).report, flags)
        with no_more_open_than(fit.expanduser()):
            page = bc.report(result, page, progress=not quiet, **asked)
        say(f"Wrote {page}", sys.stdout)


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
            say(f"Warning: {message}", sys.stderr)

    with warnings.catch_warnings(), syntax.for_a_plan():
        warnings.simplefilter("always", bc.CureWarning)
        warnings.showwarning = show
        try:
            yield
        except (bc.DataError, bc.ModelError, OSError) as error:
            say(f"Error: {error}", sys.stderr)
            raise typer.Exit(1) from None


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _overridden(planned: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """The report's arguments. A plan's values are of its own contrast, and go with it."""
    asked = planned | flags
    if asked.get("contrast") != planned.get("contrast"):
        asked.pop("values", None)
    return asked


class _Delivery:
    """What is asked of a fit. It is checked before the fit is made, which may take hours."""

    def __init__(
        self, model: Any, asked: dict[str, Any], report: bool, export: Path | None, quiet: bool
    ) -> None:
        if export is not None and not report:
            raise bc.ModelError(
                "--export writes the report's figures, so it cannot go with --no-report."
            )
        models = (
            [model[c] for c in model.causes] if isinstance(model, bc.CompetingRisks) else [model]
        )
        named = (asked.get(key) for key in ("contrast", "values", "subgroups"))
        self.variable, self.values = questions([*map(problem_of, models)], *named)
        self.level = Interval(asked.get("prob", 0.95), "eti")
        self.time = read_time(asked.get("time"), "time")
        self.report_arguments: Any = asked | {"progress": not quiet} if report else None
        self.finding, self.written = "", ["summary.csv", "fit.nc"]

    def _write_more(self, result: Any, folder: Path) -> None:
        analysis = findings(result, self.variable, self.values, self.level, self.time)
        tables = console.labelled_tables(analysis)
        self.finding = f"\n\n{console.finding(analysis, tables)}"
        for name, table in tables.items():
            with replacing(folder / name) as temporary:
                table.to_csv(temporary)
        self.written += list(tables)
        if self.report_arguments is not None:
            bc.report(result, folder / "report.html", **self.report_arguments)
            self.written.append("report.html")

    def deliver(self, result: Any, out: Path, preface: str = "") -> None:
        """Write the outputs, and only then print."""
        try:
            write_outputs(result, out, partial(self._write_more, result))
        except Exception:  # On a full disk, what is printed is all that can be had of the fit.
            say(f"{preface}{console.described(result)}{self.finding}", sys.stdout)
            raise
        say(f"{preface}{console.described(result)}{self.finding}", sys.stdout)
        say(f"\nWrote {', '.join(self.written[:-1])} and {self.written[-1]} to {out}", sys.stdout)
        if not getattr(result, "converged", True):
            raise typer.Exit(NOT_CONVERGED)


def main() -> None:
    received: list[int] = []

    def interrupt(number: int, _: Any) -> None:
        if not received:  # A second signal must not cut the cleaning up short.
            received.append(number)
            raise KeyboardInterrupt

    # A scheduler's or a closed terminal's signal stops the sampler and cleans up, as Ctrl-C does.
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, interrupt)
    try:
        app()
    finally:
        if received:
            sys.exit(128 + received[0])
