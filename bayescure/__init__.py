"""Bayesian cure-rate survival analysis, with delayed entry and interval censoring.

The public interface is the names in ``__all__``, and the names in the ``__all__`` of the modules
among them. Every other module is internal.
"""

from bayescure import checks, datasets, plot, simulation
from bayescure._version import __version__
from bayescure.checks.comparison import compare
from bayescure.checks.terms import screen_terms, select_terms
from bayescure.checks.tipping import tipping_point
from bayescure.core.baselines.spline import Piecewise, Spline
from bayescure.core.baselines.steps import Steps
from bayescure.core.baselines.weibull import Weibull
from bayescure.core.priors.prior import Prior
from bayescure.data.outcome import Outcome
from bayescure.errors import (
    AuditWarning,
    ConvergenceWarning,
    CureWarning,
    DataError,
    DataWarning,
    IdentifiabilityWarning,
    ModelError,
    SeparationWarning,
)
from bayescure.files.tables import read_table
from bayescure.models import MixtureCure, PromotionTimeCure
from bayescure.reporting.report import report
from bayescure.reporting.sensitivity import prior_sensitivity
from bayescure.results.draws import PriorPredictive
from bayescure.results.estimate import Estimate
from bayescure.results.functions import load, side_by_side
from bayescure.results.nonparametric import kaplan_meier, turnbull
from bayescure.results.posterior import Posterior
from bayescure.results.table import Table

__all__ = [
    "AuditWarning",
    "ConvergenceWarning",
    "CureWarning",
    "DataError",
    "DataWarning",
    "Estimate",
    "IdentifiabilityWarning",
    "MixtureCure",
    "ModelError",
    "Outcome",
    "Piecewise",
    "Posterior",
    "Prior",
    "PriorPredictive",
    "PromotionTimeCure",
    "SeparationWarning",
    "Spline",
    "Steps",
    "Table",
    "Weibull",
    "__version__",
    "checks",
    "compare",
    "datasets",
    "kaplan_meier",
    "load",
    "plot",
    "prior_sensitivity",
    "read_table",
    "report",
    "screen_terms",
    "select_terms",
    "side_by_side",
    "simulation",
    "tipping_point",
    "turnbull",
]
