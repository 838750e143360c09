"""From a graph of supply and contracts to a plan with a certificate. docs/maths.md explains it."""
