"""What a run leaves behind: the result, its checks and its files. May import `runtime`, `sim`."""
