"""What a run leaves behind: the result, its checks, files and figures. May import `runtime`, `sim`."""
