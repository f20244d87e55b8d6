"""Infer the nodes that were not recorded. Inside this package, such an event has node -1."""
