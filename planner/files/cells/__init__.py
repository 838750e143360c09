"""Numbers, times and lists as people write them: one cell at a time, and by the column."""
