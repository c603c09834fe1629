"""A plan with safeguards, as the state machine that a device runs."""
