"""A value that is dear to compute and seldom wanted, in a form that pickles."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Deferred(Generic[T]):
    """`function(*arguments)`, computed when it is first called for.

    Give it a function that has a name in its module. A closure would not pickle.
    """

    def __init__(self, function: Callable[..., T], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments
        self._found: list[T] = []

    def __call__(self) -> T:
        if not self._found:
            self._found = [self._function(*self._arguments)]
        return self._found[0]
