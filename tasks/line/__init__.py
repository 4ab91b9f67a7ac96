"""A line of zones under their controllers: its past changeovers, and the next one."""
