"""Plots. Each draws on the matplotlib axes ``ax``, or on a new figure, and returns the axes."""

from bayescure.reporting.plots.calibration import calibration
from bayescure.reporting.plots.chains import rank, trace
from bayescure.reporting.plots.coefficients import forest, prior_posterior, sensitivity
from bayescure.reporting.plots.curves import entry, hazard, predictive, survival
from bayescure.reporting.plots.effects import effect, subgroups
from bayescure.reporting.plots.groups import group_effects
from bayescure.reporting.plots.incidence import cumulative_incidence
from bayescure.reporting.plots.kaplan_meier import kaplan_meier
from bayescure.reporting.plots.lifetimes import cure_probability, extrapolation, hazard_ratio

__all__ = [
    "calibration",
    "cumulative_incidence",
    "cure_probability",
    "effect",
    "entry",
    "extrapolation",
    "forest",
    "group_effects",
    "hazard",
    "hazard_ratio",
    "kaplan_meier",
    "predictive",
    "prior_posterior",
    "rank",
    "sensitivity",
    "subgroups",
    "survival",
    "trace",
]
