"""The report's settings, versions and convergence."""

from __future__ import annotations

from typing import Any

from bayescure.core.convergence import HIGHEST_R_HAT, LOWEST_ESS
from bayescure.reporting.plots import chains as chain_plots
from bayescure.reporting.plots.style import contrast_labels
from bayescure.reporting.report.analysis import Analysis
from bayescure.reporting.report.blocks import (
    Block,
    facts,
    figure,
    grid,
)
from bayescure.results import shrunk
from bayescure.results.batches.batch import batch_of
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.side_by_side import coefficients_of

_MOST_TRACES = 3
"""Only the coefficients that mixed least well are drawn; so many fill a page."""


def computation(analysis: Analysis) -> list[Block]:
    result, settings = analysis.single, analysis.result.settings
    versions, _ = settings.pop("versions"), settings.pop("audit", None)
    lines = {
        "Settings": [
            ", ".join(
                f"{k} = {f'{v:.3g}' if isinstance(v, float) else v}" for k, v in settings.items()
            )
        ],
        "Software": [", ".join(f"{name} {version}" for name, version in versions.items())],
    }
    if not isinstance(result, Posterior):
        state = {
            "Converged": ["yes" if result.converged else "NO"],
            "Log-likelihood": [f"{result.log_likelihood:.4f}"],
        }
        return [*analysis.of_first_imputation("The log-likelihood"), facts(state | lines)]
    batch, summary = batch_of(analysis.result), analysis.result.summary()
    has_mixed = (summary["r_hat"] <= HIGHEST_R_HAT) & (summary["ess_bulk"] >= LOWEST_ESS)
    hidden = {key for key in shrunk.minor_keys(batch) if has_mixed[key]}
    shown = [row for row in coefficients_of(analysis.result) if row.key not in hidden]
    named = {row.title: summary.loc[row.key] for row in shown}
    for contrast in analysis.contrasts.values():
        each = zip(contrast_labels(analysis.labels, contrast), contrast.iterrows(), strict=True)
        of_cause = f" ({contrast.attrs['cause']})" if contrast.attrs["cause"] else ""
        named |= {
            f"{str(kind).capitalize()}, {label}{of_cause}": row for label, (kind, row) in each
        }
    rows = [
        {
            "Quantity": name,
            "R-hat": f"{r['r_hat']:.3f}",
            "Bulk ESS": f"{r['ess_bulk']:,.0f}",
            "Tail ESS": f"{r['ess_tail']:,.0f}",
        }
        for name, r in named.items()
    ]
    caption = (
        f"R-hat should be below {HIGHEST_R_HAT}, and each effective sample size (ESS) above "
        f"{LOWEST_ESS}."
    )
    if hidden:
        caption += f" {len(hidden):,} small, shrunk coefficients that meet these are not shown."
    blocks = [facts({"Divergences": [str(analysis.result.divergences)]} | lines)]
    if not len(summary := result.summary()):
        return blocks
    worst = [":".join(key) for key in summary.sort_values("ess_bulk").index[:_MOST_TRACES]]

    def draw(ax: Any) -> None:
        for name, (left, right) in zip(worst, ax, strict=True):
            chain_plots.trace(result, name, ax=left)
            chain_plots.rank(result, name, ax=right).set_title("", loc="left")

    said = (
        "Traces and ranks of the coefficients that mixed least well. The chains should overlap, "
        "and the ranks be level."
    )
    chains = figure("chains", draw, said, 0.3 + 1.6 * len(worst), (len(worst), 2))
    return [
        *blocks,
        grid("convergence", rows, caption),
        *analysis.of_first_imputation("The figure"),
        chains,
    ]
