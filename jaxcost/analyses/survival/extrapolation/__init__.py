"""Survival carried beyond follow-up: its curves and means, with a floor or a waning effect."""
