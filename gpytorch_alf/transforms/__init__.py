"""Maps from the output to the scale on which it is Gaussian: a file for each kind."""
