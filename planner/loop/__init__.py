"""The replan step, shared by `shale plan`, the service and replay."""
