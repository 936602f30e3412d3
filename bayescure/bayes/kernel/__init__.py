"""The accelerator: the model traced to Numba, and sampled through nutpie. Internal."""
