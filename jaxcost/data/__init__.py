"""Reading and checking tables, and turning them into the arrays that kernels take."""

__all__: list[str] = []
