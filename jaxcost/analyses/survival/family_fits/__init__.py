"""What `parametric_survival` and `compare_families` are made of."""
