"""The `mincut` workload: networks from DIMACS files or from teams, and their picture."""
