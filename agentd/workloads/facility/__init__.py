"""The `facility` workload, and the tables of clients and sites that it is made from."""
