"""The simulation studies behind docs/validation.md. Run ``python -m validation --help``."""
