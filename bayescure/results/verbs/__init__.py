"""The public methods that the kinds of result share, by subject."""
