"""Results as text, HTML, JSON and pictures."""

__all__: list[str] = []
