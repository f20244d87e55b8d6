"""Expectation-maximisation: where it starts, its step, and the driver."""
