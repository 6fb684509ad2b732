"""Many real agents: the local launcher. May import `runtime`."""
