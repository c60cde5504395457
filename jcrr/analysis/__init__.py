"""What is done with a fit: tests, comparisons, intervals, plots and storage."""
