"""From a file of any form to columns of text. Nothing here knows what the columns mean."""
