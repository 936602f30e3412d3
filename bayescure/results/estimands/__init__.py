"""Computing an estimand over a batch: for given subjects, or over the population."""
