"""Candidate parents and children: the search, compact blocks, and the sweep over them."""
