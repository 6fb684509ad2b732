"""The `sensing` workload, and the readings that it is made from."""
