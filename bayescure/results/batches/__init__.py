"""A fit as a batch of parameter vectors, and how values over a batch are summarised."""
