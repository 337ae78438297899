"""What is read from follow-up without a model: curves, and their summaries and tests."""
