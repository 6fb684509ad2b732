"""Launch and topology files, validated before anything starts. May import `protocols`."""
