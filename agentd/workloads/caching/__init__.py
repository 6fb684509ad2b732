"""The `caching` workload, and the requests that it is made from."""
