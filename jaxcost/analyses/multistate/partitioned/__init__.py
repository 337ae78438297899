"""Partitioned survival: states whose shares are the gaps between survival curves."""
