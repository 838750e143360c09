"""The service and the `shale` command."""
