"""A user's logs of frames and of a link: reading them, and fitting a scenario to them."""
