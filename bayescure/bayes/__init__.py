"""The PyMC model and its samplers. Internal."""
