"""Reading a job schedule: which columns, lines, starts and numbers its rows have."""
