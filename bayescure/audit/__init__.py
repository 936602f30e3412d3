"""Holding a fit against what needs neither its baseline nor its priors. Internal."""
