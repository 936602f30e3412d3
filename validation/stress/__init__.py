"""The stress study: the default fit on designs that are drawn at random, not chosen."""
