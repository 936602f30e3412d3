"""`report`: a whole analysis as one HTML file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from bayescure._files import replacing
from bayescure._parallel import progress_bar
from bayescure.checks.sensitivity import FITTED
from bayescure.errors import ModelError, collecting, emit
from bayescure.reporting import prose
from bayescure.reporting.analysis import analyse
from bayescure.reporting.sections import SECTIONS
from bayescure.reporting.sensitivity import Sensitivity
from bayescure.results.batch import batch_of
from bayescure.results.estimate import Estimate
from bayescure.results.intervals import Interval
from bayescure.results.posterior import Posterior


def _is_of(sensitivity: Sensitivity, result: Posterior | Estimate) -> bool:
    theirs = sensitivity.table["estimate"].xs(FITTED, level="analysis")
    ours = result.summary()["estimate"].items()
    return all(abs(theirs.get(":".join(key), float("nan")) - value) < 1e-9 for key, value in ours)


def report(
    result: Posterior | Estimate,
    path: str | os.PathLike[str],
    *,
    title: str = "Cure-rate analysis",
    contrast: str | None = None,
    values: Sequence[Any] | None = None,
    sensitivity: bool | Sensitivity = True,
    prob: float = 0.95,
    progress: bool = True,
) -> Path:
    """Write a self-contained HTML report, and return its path.

    It leads with the finding and any warning. Then come the results, the NPMLE beside them, the
    data, the model and its priors, checks, prior sensitivity, convergence, versions and the seed,
    and a methods paragraph to edit. Whatever does not apply to the fit is named, with the reason.

    Parameters
    ----------
    result
        A posterior or an estimate.
    path, title
        The file, which is replaced only once the new one is whole, and the page's heading.
    contrast, values
        The covariate that the finding is about, by default the first with a few groups; and the
        values to compare, by default its groups or, if it is continuous, its quartiles.
    sensitivity
        Whether to refit a posterior under other priors; power-scaling is done either way. Or
        the result of your own `prior_sensitivity`.
    prob, progress
        The intervals' level, and whether to show progress.
    """
    import jinja2

    if not isinstance(result, Posterior | Estimate):
        raise ModelError("report takes a fit: call fit(), npmle() or mle() on the model first.")
    if not (
        _is_of(sensitivity, result)
        if isinstance(sensitivity, Sensitivity)
        else isinstance(sensitivity, bool)
    ):
        raise ModelError("sensitivity must be True, False, or the prior_sensitivity of this fit.")
    with replacing(path) as temporary:
        temporary.touch()  # So that an unwritable folder is found before the refits.
        with collecting() as notes:
            analysis = analyse(
                result, contrast, values, sensitivity, Interval(prob, "eti"), progress
            )
        for note in {str(note): note for note in notes}.values():
            emit(note)
        with progress_bar("Drawing the report", None, progress):
            sections = {
                name: blocks for name, make in SECTIONS.items() if (blocks := make(analysis))
            }
        source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
        template = jinja2.Template(
            source, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
        )
        page = template.render(
            title=title,
            subtitle=batch_of(result).heading()[0],
            finding=prose.finding(analysis),
            small_print=prose.small_print(analysis),
            cautions=list(dict.fromkeys([*prose.cautions(analysis), *map(str, notes)])),
            checked=prose.checked(analysis),
            sections=sections,
        )
        temporary.write_text(page, encoding="utf-8")
    return Path(path).expanduser()
