"""The options that the commands share."""

from collections import Counter
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeAlias

import click

if TYPE_CHECKING:
    from jaxcost import Reader

Decorator: TypeAlias = Callable[[Any], Any]


def section(title: str, *options: Decorator) -> Decorator:
    """Several options, which a `Sectioned` command's help shows under this title."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            option(command).__click_params__[-1].section = title
        return command

    return decorate


def column(flag: str, what: str, **options: Any) -> Decorator:
    """An option that names a column."""
    return click.option(flag, metavar="COLUMN", help=what, **options)


class Sectioned(click.Command):
    """A command whose help is in sections, and which does not drop a repeated flag in silence."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                sections.setdefault(getattr(param, "section", "Help"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for param, times in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if times > 1 and not param.multiple and not getattr(param, "is_flag", False):
                self.repeated(ctx, f"{param.opts[-1]} is given {times} times, but takes one value.")
        return super().parse_args(ctx, args)

    def repeated(self, ctx: click.Context, message: str) -> None:
        """Refuse a flag that is given twice."""
        raise click.UsageError(message, ctx)


class Lenient(Sectioned):
    """For a command on whose last value of a flag scripts may rely."""

    def repeated(self, ctx: click.Context, message: str) -> None:
        ctx.meta.setdefault(__name__, []).append(f"Warning: {message} The last was used.")

    def invoke(self, ctx: click.Context) -> None:
        super().invoke(ctx)
        for text in ctx.meta.get(__name__, ()):
            click.echo(text, err=True)


output_options = section(
    "Output",
    click.option(
        "--format",
        "output",
        type=click.Choice(["table", "csv", "json"]),
        default="table",
        show_default=True,
        help="The form of the output.",
    ),
    click.option("-o", "--output", "destination", metavar="FILE", help="Write it to this file."),
)
report_options = section(
    "Output",
    click.option("--report", metavar="FILE.html", help="Also write a page to share."),
    click.option("--currency", metavar="SIGN", help="For the report, such as € or CHF."),
)
reading_options = section(
    "Reading files",
    click.option(
        "--if",
        "--where",
        "where",
        metavar="CONDITION",
        help="Keep the rows that meet a Stata-style condition, such as 'age >= 65 & trt == 1'.",
    ),
    click.option("--drop-missing", is_flag=True, help="Drop rows that lack a needed value."),
    click.option("--missing", metavar="TEXT", multiple=True, help="What stands for no value."),
    click.option("--decimal", metavar=".|,", help="The decimal mark, if the file leaves it open."),
    click.option("--date-order", metavar="dmy|mdy|ymd", help="For dates such as 01/02/2024."),
    click.option("--encoding", metavar="NAME", help="The code page, such as cp1252."),
    click.option("--separator", metavar="CHARACTER", help="Between fields; or 'tab'."),
    click.option("--header", type=int, metavar="ROW", help="The row of the column names."),
    click.option("--sheet", metavar="NAME", help="The workbook's sheet, or the archive's file."),
    click.option("--keep-totals", is_flag=True, help="Keep rows that look like totals."),
    click.option("--value-labels/--no-value-labels", default=None, help="Labels, or only codes."),
)


def take_reader(file: str, flags: dict[str, Any]) -> "Reader":
    """Take the `reading_options` out of a command's flags."""
    from jaxcost import Reader

    given = {
        x.name: flags.pop(x.name) for x in fields(Reader) if x.name in flags.keys() - {"table"}
    }
    given["text"] = flags.get("cluster") or ()
    separator = {"tab": "\t", "\\t": "\t"}.get(given["separator"], given["separator"])
    given.update(missing=given["missing"] or None, separator=separator)
    return Reader(file, **given)
