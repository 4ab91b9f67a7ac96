"""What is said of a line as a whole, in the report and in the exports alike."""
