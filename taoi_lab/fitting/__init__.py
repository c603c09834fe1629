"""From frames and deliveries to a scenario, or to a recording."""
