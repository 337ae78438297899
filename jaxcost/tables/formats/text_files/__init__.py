"""CSV, TSV and the like: their separators, and their cells."""
