"""Pulling from a historian: which ranges are due, and how their readings join the archive."""
