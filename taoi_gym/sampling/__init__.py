"""Drawing steps: a source and a link each give tables, and one rule samples from them."""
