"""Text, workbooks and frames become tables of cells, which mean nothing yet."""
