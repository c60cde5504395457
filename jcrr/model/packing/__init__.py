"""Histories become the arrays of one likelihood. One file a form."""
