"""Many devices on shared channels: their description, their sampling and their environment."""
