"""The plan, its stored format and the serving rule. No numerical libraries."""
