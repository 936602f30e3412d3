"""`report`: a whole analysis as one HTML file."""

from __future__ import annotations

import base64
import os
import re
import tempfile
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from bayescure._files import replacing
from bayescure._locks import holding
from bayescure._manual import Section
from bayescure._parallel import progress_bar
from bayescure._public import public
from bayescure._publishing import replace_together
from bayescure.checks.sensitivity import FITTED
from bayescure.errors import CureWarning, ModelError, collecting, emit, listing
from bayescure.reporting.report import prose
from bayescure.reporting.report.analysis import Analysis, first_imputation
from bayescure.reporting.report.blocks import Page
from bayescure.reporting.report.check_sections import overview
from bayescure.reporting.report.computing import analyse, findings, questions
from bayescure.reporting.report.sections import FOLDED, SECTIONS
from bayescure.reporting.sensitivity import Sensitivity
from bayescure.results.batches.batch import batch_of, population_of
from bayescure.results.batches.intervals import Interval
from bayescure.results.estimands.subjects import read_time
from bayescure.results.kinds.average import Average
from bayescure.results.kinds.fit import Fit
from bayescure.results.shrunk import minor_keys

_EXPORTED = re.compile(r"\d\d+-[A-Za-z0-9-]+\.(svg|csv)")


def _is_of(sensitivity: Sensitivity, result: Fit) -> bool:
    if isinstance(result, Average):
        return False
    whole = sensitivity.table.attrs["imputations"] > 1
    batch = population_of(result if whole else first_imputation(result))
    if not batch.has_draws:
        return False
    index, draws = batch.coefficients()
    fitted = sensitivity.table["estimate"].xs(FITTED, level="analysis")
    listed = ~index.isin(minor_keys(batch))
    names = [*map(":".join, index[listed])]
    return np.allclose(fitted.reindex(names), np.median(draws[:, listed], axis=0))


def _page(whole: Analysis, progress: bool) -> Page:
    with progress_bar("Drawing the report", None, progress):
        sections = {name: make(whole) for name, make in SECTIONS.items()}
    said = prose.finding(whole), prose.small_print(whole), prose.cautions(whole)
    return Page(prose.subtitle(whole), *said, overview(whole), sections)


def _attach_files(page: Page, export: str | os.PathLike[str] | None) -> None:
    """Give each figure and table a file name and an address that holds it, and perhaps write it."""
    blocks = [block for each in page.sections.values() for block in each if "file" in block]
    for number, block in enumerate(blocks, 1):
        suffix, kind, content = block["file"]
        block["filename"] = (
            f"{number:02}-{re.sub(r'[^A-Za-z0-9]+', '-', block['name'])[:60]}.{suffix}"
        )
        block["address"] = f"data:{kind};base64,{base64.b64encode(content).decode()}"
    if export is not None:
        _export(Path(export).expanduser(), {each["filename"]: each["file"][2] for each in blocks})


def _export(folder: Path, files: dict[str, bytes]) -> None:
    """All of the files or none, so that one held open cannot leave two reports' tables mixed."""
    with tempfile.TemporaryDirectory(prefix=".exporting-", dir=folder) as scratch:
        for name, content in files.items():
            with replacing(Path(scratch, name)) as temporary:
                temporary.write_bytes(content)
        with holding(folder):
            replace_together(Path(scratch), folder, list(files))
    _name_leftovers(folder, set(files))


def _name_leftovers(folder: Path, written: set[str]) -> None:
    """Another report's figure could pass for this one's, but it is not ours to delete."""
    names = {path.name for path in folder.iterdir() if _EXPORTED.fullmatch(path.name)}
    if left := sorted(names - written):
        emit(
            CureWarning(
                f"{folder} also holds {listing(left)}, which this report did not write. Delete "
                "them, or export to a new folder.",
                see=Section.NOTICES,
            )
        )


@public
def report(
    result: Fit,
    path: str | os.PathLike[str],
    *,
    title: str = "Cure-rate analysis",
    contrast: str | None = None,
    values: Sequence[Any] | None = None,
    time: float | None = None,
    subgroups: str | Sequence[str] | None = None,
    sensitivity: bool | Sensitivity = True,
    prob: float = 0.95,
    progress: bool = True,
    export: str | os.PathLike[str] | None = None,
) -> Path:
    """Write a self-contained HTML report, and return its path.

    It leads with the finding, any warning and the checks' verdicts. Then come the cohort, the
    results, a methods paragraph to edit and, folded away, prior sensitivity, the NPMLE, the priors
    and convergence. Whatever does not apply to the fit is named, with the reason.

    Parameters
    ----------
    result
        A posterior or an estimate; a pool, an average, or a fit of competing risks.
    path, title
        The file, which is replaced only once the new one is whole, and the page's heading.
    contrast, values
        The covariate that the finding is about, by default the first with a few groups; and the
        values to compare, by default its groups or, if it is continuous, its quartiles.
    time
        The time by which the finding's risks are taken. By default they are of ever having the
        event or, in a model without cure, by the last one.
    subgroups
        Columns of the data, within whose groups the finding is repeated, with a forest plot.
    sensitivity
        Whether to refit a posterior under other priors; power-scaling is done either way. Or
        the result of your own `prior_sensitivity`.
    prob, progress
        The intervals' level, and whether to show progress.
    export
        A folder in which to write each figure as SVG and each table as CSV. The page has links
        that save them too.
    """
    import jinja2

    if not isinstance(result, Fit):
        raise ModelError("report takes a fit: call fit(), npmle() or mle() on the model first.")
    if not (
        _is_of(sensitivity, result)
        if isinstance(sensitivity, Sensitivity)
        else isinstance(sensitivity, bool)
    ):
        raise ModelError("sensitivity must be True, False, or the prior_sensitivity of this fit.")
    with replacing(path) as temporary:
        temporary.touch()  # So that an unwritable folder is found before the refits.
        if export is not None:
            Path(export).expanduser().mkdir(parents=True, exist_ok=True)
        with collecting() as notes:
            level, time = Interval(prob, "eti"), read_time(time, "time")
            variable, values = questions(batch_of(result).problems, contrast, values, subgroups)
            whole = findings(result, variable, values, level, time)
            page = _page(analyse(whole, subgroups, sensitivity, progress), progress)
        for note in {str(note): note for note in notes}.values():
            emit(note)
        _attach_files(page, export)
        source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
        template = jinja2.Template(
            source, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
        )
        shown = page._replace(
            cautions=list(dict.fromkeys([*page.cautions, *map(str, notes)])),
            sections={name: blocks for name, blocks in page.sections.items() if blocks},
        )
        text = template.render(title=title, folded=FOLDED, **shown._asdict())
        temporary.write_text(text, encoding="utf-8")
    return Path(path).expanduser()
