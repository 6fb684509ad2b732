"""The Python API, which the top package exports. May import everything but `cli`."""
