"""What a cell holds, and what a header means."""
