"""Questions that take many scores: PFDI, and the comparison of models."""
