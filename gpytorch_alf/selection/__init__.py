"""What is decided from the training rows before the search: the model, and the rows' noise."""
