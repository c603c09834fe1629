"""Each form of log file as a `Table` of text. `opening.open_table` tells them apart."""
