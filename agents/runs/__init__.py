"""Training into a folder: starting, resuming, charts and the saved agent."""
