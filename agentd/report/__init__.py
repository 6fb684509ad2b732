"""What a run leaves behind: its result, checks and figures. May import `runtime`, `sim`."""
