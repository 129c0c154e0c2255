"""Replica exchange with a neural network as the surrogate, for many parameters."""
