"""Files and frames become encounter histories."""
