"""Models that are built on several fits: joining their subjects, and working them out again."""
