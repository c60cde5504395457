"""Data are written as .inp and CSV files, with a record that makes them read back equal."""
