"""Draws baseline.png, the figure of how the default baseline is built."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayescure as bc
from bayescure.results.batches.batch import batch_of


def main() -> None:
    trial = bc.datasets.cancer_trial(400)
    fit = bc.PromotionTimeCure(trial, bc.Outcome("months", "relapse")).fit(seed=1, progress=False)
    basis, events = batch_of(fit).problem.basis, trial.loc[trial["relapse"] == 1, "months"]
    times = np.linspace(0, trial["months"].max(), 800)
    terms, sizes = basis.instant(times), batch_of(fit).parameters["baseline"].mean(axis=0)
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4.6), layout="constrained")
    top.plot(times, terms.T, linewidth=1.2)
    top.set(title="The terms, between knots that follow the events", ylabel="M-spline")
    bottom.plot(times, (sizes[:, None] * terms).T, linewidth=0.8)
    bottom.plot(times, sizes @ terms, color="black", linewidth=2, label="Their sum: the hazard")
    bottom.plot(events, np.full(len(events), -0.001), "|", color="grey", label="Events")
    bottom.set(title="Each term times its coefficient", xlabel="Months", ylabel="Hazard per month")
    for ax in (top, bottom):
        for knot in basis.knots:
            ax.axvline(knot, color="grey", linewidth=0.5, linestyle=":")
        ax.axvspan(basis.end, times[-1], color="0.93", label="Plateau: no hazard")
        ax.set_xlim(0, times[-1])
    bottom.legend(frameon=False)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
