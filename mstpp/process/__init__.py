"""The model itself: what events trigger, how that integrates, and how they breed. Nothing here is fitted."""
