"""How output, warnings and errors reach the terminal, and the status on exit."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from jaxcost.cli.values import FlagError
from jaxcost.cli.wording import in_flags
from jaxcost.errors import ConvergenceError, DataError, DataWarning
from jaxcost.files import printable, write_atomically

_ENDING = 60
"""The letters by which a warning is known, whichever scenarios are named before it."""


def deliver(text: str, destination: str | None) -> None:
    """Print the output, or write it to its file."""
    if destination is None:
        click.echo(text)
    else:
        write_atomically(destination, text + "\n")


@contextmanager
def reporting(*, echo_warnings: bool) -> Iterator[list[str]]:
    """Run a command with the cache on. An error is one message and exit status 1.

    Without `echo_warnings`, the command adds those that it has shown to the list, and any other
    still goes to standard error.
    """
    shown: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        from jaxcost.compiling.folder import enable_cache

        enable_cache()
        warnings.simplefilter("always", DataWarning)
        try:
            yield shown
        except FlagError as error:
            raise click.ClickException(printable(str(error))) from None
        except (DataError, ConvergenceError) as error:
            raise click.ClickException(in_flags(str(error))) from None
        except MemoryError:
            raise click.ClickException("There is not enough memory for this analysis.") from None
    endings = {text[-_ENDING:] for text in shown}
    for kind, text in dict.fromkeys((x.category, str(x.message)) for x in caught):
        seen = kind is DataWarning and any(
            x.endswith(text[-_ENDING:]) or text.endswith(x) for x in endings
        )
        if echo_warnings or not seen:
            click.echo(f"Warning: {in_flags(text)}", err=True)
