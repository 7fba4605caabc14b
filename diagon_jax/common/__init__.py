"""Option checks, size limits and whole-file writes, which every other folder may use."""
