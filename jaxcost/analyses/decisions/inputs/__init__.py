"""What a decision is sensitive to: derivatives, thresholds and the value of information."""
