"""Checks of a model's assumptions. Each returns a `Check`, and each can fail."""

from bayescure.checks.check import Check
from bayescure.checks.entry import entry_law, stationarity
from bayescure.checks.external import external
from bayescure.checks.families import cure_evidence
from bayescure.checks.follow_up import follow_up
from bayescure.checks.hazards import proportional_hazards
from bayescure.checks.predictive import predictive

__all__ = [
    "Check",
    "cure_evidence",
    "entry_law",
    "external",
    "follow_up",
    "predictive",
    "proportional_hazards",
    "stationarity",
]
