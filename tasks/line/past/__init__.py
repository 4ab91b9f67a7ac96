"""A line's past job changes as a whole: when each began, and what they cost."""
