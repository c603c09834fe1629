"""One module for each subcommand of `taoi`, and the flags and output that they share."""
