"""The command line. Its modules import JAX and pandas only once a command runs."""

import click

from jaxcost import __version__
from jaxcost.cli.cea import cea, demo
from jaxcost.cli.hcost import hcost
from jaxcost.cli.trial import trial

__all__ = ["main"]


@click.group(
    commands=[demo, trial, cea, hcost], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="jaxcost")
def main() -> None:
    """Mean costs and cost-effectiveness from patient-level data."""
