"""Pages and CSV files."""
