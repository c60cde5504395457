"""The maximum of a penalised likelihood, for one fit or for many at once."""
