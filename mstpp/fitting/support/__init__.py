"""Which pairs of events can be parent and child."""
