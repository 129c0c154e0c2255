"""How the rows were observed: a file for each kind of output."""
