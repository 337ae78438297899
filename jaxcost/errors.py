"""The exceptions and warnings that jaxcost raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

__all__ = ["ConvergenceError", "DataError", "DataWarning"]


class DataError(ValueError):
    """The data or an argument cannot give a right answer.

    The message names the column or the argument, and the remedy. It is a kind of `ValueError`.

    >>> issubclass(DataError, ValueError)
    True
    """


class ConvergenceError(RuntimeError):
    """A fit, or too many of its bootstrap replicates, gave no estimate.

    A model with fewer terms often helps. It is a kind of `RuntimeError`.

    >>> issubclass(ConvergenceError, RuntimeError)
    True
    """


class DataWarning(UserWarning):
    """The answer stands, but something about it must be known before it is used.

    A result keeps these in its `warnings`, and shows them in its summary and its report. To stop at
    any such warning, turn it into an error:

    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", DataWarning)
    """


def warn(message: str) -> str:
    """Issue a `DataWarning` at the user's own line, and return the text for the result to keep."""
    package = Path(__file__).parent
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
    return message


@contextmanager
def naming(place: str | None) -> Iterator[None]:
    """Say which part of an analysis an error comes from."""
    try:
        yield
    except (DataError, ConvergenceError) as error:
        raise (error if place is None else type(error)(f"For {place}: {error}")) from None


def traced_error(subject: str) -> DataError:
    """The error for a value that JAX is tracing, given to a call that works on plain numbers."""
    return DataError(
        f"{subject} is being traced by JAX (grad, jit, vmap or monte_carlo). This call takes and "
        "returns plain numbers, so a derivative through it would be 0. Give a plain number, or "
        "use a pure function: those in jaxcost.kernels, or a StateModel's own under `model.pure`."
    )
