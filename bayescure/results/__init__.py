"""Posterior, Estimate, estimands and storage. Internal."""
