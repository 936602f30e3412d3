"""Maximum-likelihood engines, in NumPy and SciPy alone. Internal."""
