"""Planners for many devices on shared channels."""
