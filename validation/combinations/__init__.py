"""The study of combinations: every option as a factor, against one simulated truth."""
