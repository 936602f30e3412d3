"""Reading, checking and evaluating formulas. Internal."""
