"""Work that runs against the store in a process of its own: loading, replanning, answering."""
