"""NUTS, the two surrogate samplers, and the convergence of their chains."""
