"""One module per kind of table: its replicate, in JAX, and its cells."""
