"""From random candidates to the posterior's modes."""
