"""What the layouts share: cells become histories, times and covariates."""
