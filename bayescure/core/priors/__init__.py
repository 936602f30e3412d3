"""Prior distributions, the defaults, and the axes that those are on. Internal."""
