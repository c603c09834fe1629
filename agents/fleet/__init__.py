"""PPO for a fleet, with one small network that all its devices share."""
