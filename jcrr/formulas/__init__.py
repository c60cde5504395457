"""Formulas become columns and penalties."""
