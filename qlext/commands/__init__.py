"""One module for each subcommand of `qlext`."""
