"""Only an import path that was released. The code is in `results`."""
