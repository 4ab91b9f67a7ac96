"""A workspace's zones taken together as a line: what is read of it, and the plan for it."""
