"""The `shale` command, one file a subcommand."""
