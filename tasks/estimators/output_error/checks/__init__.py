"""A fit's intervals and verdict, and any upset or change in its data."""
