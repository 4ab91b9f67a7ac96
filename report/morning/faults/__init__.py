"""What is wrong with a zone in its last day: with its data, and with its loop."""
