"""Tables, the outcome and design matrices. Internal."""
