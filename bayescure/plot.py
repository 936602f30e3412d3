"""Plots. Each draws on the matplotlib axes ``ax``, or on a new figure, and returns the axes."""

from bayescure.reporting.coefficient_plots import forest, prior_posterior, sensitivity
from bayescure.reporting.curve_plots import entry, hazard, predictive, survival

__all__ = ["entry", "forest", "hazard", "predictive", "prior_posterior", "sensitivity", "survival"]
