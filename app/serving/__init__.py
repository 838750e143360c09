"""One worker: the book and plan in memory, the decision, and the counts."""
