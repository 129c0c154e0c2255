"""The log posterior, the likelihoods, and conditioning on the training rows."""
