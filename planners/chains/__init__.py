"""A scenario as tables of transitions, and the compiled passes over them."""
