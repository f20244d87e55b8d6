"""How sure each edge is."""
