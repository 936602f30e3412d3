"""Simulated data with a known truth, for trying the package."""

from bayescure.datasets.pregnancy import pregnancy_cohort
from bayescure.datasets.registry import life_table, registry_cohort
from bayescure.datasets.trial import cancer_trial

__all__ = ["cancer_trial", "life_table", "pregnancy_cohort", "registry_cohort"]
