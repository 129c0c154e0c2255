"""`Fit`: assembling, updating and loading one."""
