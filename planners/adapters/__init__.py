"""Other people's policies: what they take, what they return, and whether they have memory."""
