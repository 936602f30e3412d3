"""Families, baselines, entry laws, priors and the frozen problem. Internal."""
