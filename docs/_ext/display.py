"""How outputs look on the site. IPython runs this before a page's examples."""


def _prepare():
    import warnings

    import pandas as pd
    from IPython import get_ipython

    from jaxcost import DataWarning
    from jaxcost.report.summary import format_number

    def number(value):
        text = "NaN" if value != value else format_number(value, 4)
        # A table that was rounded must not be padded with digits that it never had.
        exact = "." in text and "e" not in text and float(text.replace(",", "")) == value
        return text.rstrip("0") if exact else text

    pd.set_option("display.float_format", number, "display.max_rows", 16, "display.min_rows", 10)
    pd.set_option("display.max_columns", 20, "display.max_colwidth", 70)
    shell = get_ipython()
    shell.history_manager.enabled = False
    # A plot shows itself, so the axes that it returns need no line of their own.
    silent = shell.display_formatter.ipython_display_formatter
    silent.for_type_by_name("matplotlib.axes._axes", "Axes", lambda _: None)
    # A reader sees jaxcost's warnings without a path. Any other warning stops the build.
    warnings.formatwarning = lambda message, kind, *_, **__: f"{kind.__name__}: {message}\n"
    for kind in (RuntimeWarning, UserWarning):
        warnings.simplefilter("error", kind)
    warnings.simplefilter("default", DataWarning)


_prepare()
