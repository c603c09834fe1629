"""One module for each subcommand of `taoi`."""
