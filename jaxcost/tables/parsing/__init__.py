"""Numbers and dates as people write them, read from text."""
