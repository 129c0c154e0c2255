"""Checks of a fitted model against its data. Those of the chains are in `inference`."""
