"""From a path or an object to a table of text."""
