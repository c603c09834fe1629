"""From a table to frames, or to the deliveries of a link."""
