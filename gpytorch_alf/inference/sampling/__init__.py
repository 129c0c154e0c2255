"""NUTS, the guided sampler, and the convergence of their chains."""
