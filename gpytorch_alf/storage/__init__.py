"""The file format, and the models and runs that are kept in it."""
