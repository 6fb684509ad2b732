"""The Python API, which the top package exports. May import `cluster` and `report`."""
