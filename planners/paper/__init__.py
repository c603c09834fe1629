"""The paper's own algorithms, for the paper's model only."""
