"""How many animals there are."""
