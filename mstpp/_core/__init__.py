"""What every layer shares: arrays, the machine, whole files, records and the concave solver."""
