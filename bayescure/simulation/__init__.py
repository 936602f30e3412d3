"""Simulated cohorts with a known truth, and studies of how estimators do on them."""

from bayescure.simulation.design import Design
from bayescure.simulation.papers import hou, liu, piao, wu
from bayescure.simulation.studies import Study, study

__all__ = ["Design", "Study", "hou", "liu", "piao", "study", "wu"]
