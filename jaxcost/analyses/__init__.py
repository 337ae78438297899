"""One module per question: data, a kernel and inference give a result."""

__all__: list[str] = []
