"""The paths that follow the throughput: their form, their prior, and their fit to a stretch."""
