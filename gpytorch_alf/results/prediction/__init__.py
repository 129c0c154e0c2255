"""Fast prediction: what is kept of each draw, and the emulator that is built on it."""
