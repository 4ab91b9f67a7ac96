"""Telling someone: what counts as an event, what has been told already, and how it is sent."""
