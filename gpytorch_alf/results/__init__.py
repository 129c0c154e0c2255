"""`Fit` and its parts: what it reports, how it predicts, and how it is checked."""
