"""What the commands share: options, and how errors and warnings reach the terminal."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from jaxcost.errors import ConvergenceError, DataError, DataWarning

format_option = click.option(
    "--format",
    "output",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    show_default=True,
    help="The form of the output.",
)
filter_option = click.option(
    "--if",
    "--where",
    "condition",
    metavar="CONDITION",
    help="Keep the rows that meet a Stata-style condition, such as 'age >= 65 & trt == 1'.",
)


@contextmanager
def reporting(*, echo_warnings: bool) -> Iterator[None]:
    """Turn an error into one message and exit status 1, and put warnings on standard error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            yield
        except (DataError, ConvergenceError) as error:
            raise click.ClickException(_in_flags(str(error))) from None
        except MemoryError:
            raise click.ClickException("There is not enough memory for this analysis.") from None
    for warning in caught:
        if echo_warnings or warning.category is not DataWarning:
            click.echo(f"Warning: {_in_flags(str(warning.message))}", err=True)


def _in_flags(message: str) -> str:
    """Respell the library's keyword arguments as the running command's flags."""
    flags = {flag for param in click.get_current_context().command.params for flag in param.opts}

    def respell(match: re.Match[str]) -> str:
        flag = "--" + (match[1] or match[3]).replace("_", "-")
        return f"{flag} {match[2] or ''}".rstrip() if flag in flags else match[0]

    return re.sub(r"(?<![\w'\"])(?:(\w+)=(?!=)(?:'(\w+)')?|([a-z]+_[a-z]+)\b)", respell, message)
