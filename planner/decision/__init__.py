"""The decision for one request, shared by the service and replay. No clock, no I/O."""
