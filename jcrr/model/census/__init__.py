"""Models that count the animals: closed populations, Jolly-Seber and the robust design."""
