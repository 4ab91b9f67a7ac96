"""The soak: runs on a simulated plant are killed at random, among edits and late data."""
