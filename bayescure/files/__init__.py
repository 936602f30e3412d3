"""Reading tables from files. It knows nothing of survival. Internal."""
