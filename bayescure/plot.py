"""Plots. Each draws on the matplotlib axes ``ax``, or on a new figure, and returns the axes."""

from bayescure.reporting.chain_plots import rank, trace
from bayescure.reporting.coefficient_plots import forest, prior_posterior, sensitivity
from bayescure.reporting.competing_plots import cumulative_incidence
from bayescure.reporting.curve_plots import entry, hazard, predictive, survival
from bayescure.reporting.lifetime_plots import cure_probability, extrapolation, hazard_ratio

__all__ = [
    "cumulative_incidence",
    "cure_probability",
    "entry",
    "extrapolation",
    "forest",
    "hazard",
    "hazard_ratio",
    "predictive",
    "prior_posterior",
    "rank",
    "sensitivity",
    "survival",
    "trace",
]
