"""Bayesian cure-rate survival analysis, with delayed entry and interval censoring.

The public interface is the names in ``__all__``, and the names in the ``__all__`` of the modules
among them and of ``distributions``. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bayescure import checks, datasets, plot, simulation, tables
from bayescure._version import __version__
from bayescure.checks.comparison import average, compare
from bayescure.checks.scoring.accuracy import accuracy
from bayescure.checks.terms import screen_terms, select_terms
from bayescure.checks.tipping import tipping_point
from bayescure.competing import CompetingRisks
from bayescure.core.baselines.laws import (
    Exponential,
    Gamma,
    GeneralisedGamma,
    Gompertz,
    LogLogistic,
    LogNormal,
)
from bayescure.core.baselines.spline import Piecewise, Spline
from bayescure.core.baselines.steps import Steps
from bayescure.core.baselines.weibull import Weibull
from bayescure.core.priors.prior import Prior
from bayescure.data.labels import Labels
from bayescure.data.life_table import LifeTable
from bayescure.data.outcome import Outcome
from bayescure.data.splitting import split_at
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
from bayescure.reporting.report.page import report
from bayescure.reporting.sensitivity import prior_sensitivity
from bayescure.results.functions import load, pool
from bayescure.results.kinds.average import Average
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.pooled import Pooled
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.kinds.prior import PriorPredictive
from bayescure.results.nonparametric import aalen_johansen, kaplan_meier, turnbull
from bayescure.results.side_by_side import side_by_side
from bayescure.results.table import Table

__all__ = [
    "AuditWarning",
    "Average",
    "CompetingFit",
    "CompetingRisks",
    "ConvergenceWarning",
    "CureWarning",
    "DataError",
    "DataWarning",
    "Estimate",
    "Exponential",
    "Gamma",
    "GeneralisedGamma",
    "Gompertz",
    "IdentifiabilityWarning",
    "Labels",
    "LifeTable",
    "LogLogistic",
    "LogNormal",
    "MixtureCure",
    "ModelError",
    "Outcome",
    "Piecewise",
    "Pooled",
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
    "aalen_johansen",
    "accuracy",
    "average",
    "checks",
    "compare",
    "datasets",
    "kaplan_meier",
    "load",
    "plot",
    "pool",
    "prior_sensitivity",
    "read_table",
    "report",
    "screen_terms",
    "select_terms",
    "side_by_side",
    "simulation",
    "split_at",
    "tables",
    "tipping_point",
    "turnbull",
]


if TYPE_CHECKING:
    from bayescure import distributions as distributions
else:  # Hidden from a type checker, which is to find a misspelt name.

    def __getattr__(name: str) -> Any:
        if name == "distributions":  # It imports PyMC, so it waits until it is asked for.
            return importlib.import_module("bayescure.distributions")
        raise AttributeError(f"module 'bayescure' has no attribute {name!r}")
