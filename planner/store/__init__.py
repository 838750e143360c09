"""All that touches Redis. No numerical libraries."""
