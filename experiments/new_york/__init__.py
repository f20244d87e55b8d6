"""Friendships from the Gowalla check-ins of New York."""

from experiments.new_york.data import subset

__all__ = ["subset"]
