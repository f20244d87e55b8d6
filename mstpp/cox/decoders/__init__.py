"""The trained decoders, as plain arrays."""
