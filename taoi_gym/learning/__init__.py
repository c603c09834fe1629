"""What `for_learning` is made of, and the bridge to Stable-Baselines3."""
