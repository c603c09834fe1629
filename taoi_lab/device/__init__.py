"""A policy in the forms that firmware takes."""
