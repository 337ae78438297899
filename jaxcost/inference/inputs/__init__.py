"""Inputs that are known from elsewhere with an error: each is one more source of variance."""
