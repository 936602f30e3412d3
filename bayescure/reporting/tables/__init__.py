"""The tables of a paper, in the user's words."""
