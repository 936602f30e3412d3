"""Each warning and refusal is provoked, and its advice followed to a usable fit."""
