"""Delayed acceptance with a kernel regression as the surrogate, for few parameters."""
