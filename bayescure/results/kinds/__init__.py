"""The public classes of result."""
