"""Small simulated tables, and the forms in which people save them."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyreadstat
import xlwt

import jaxcost as jc

IDS = ["007", "7", "123456789012345678", "123456789012345679", "Zoë"]
ENTRY = pd.to_datetime(["2011-03-31", "2011-04-02", "2012-01-15", "2012-11-05", "2010-12-01"])


def _table(subject, **columns):
    return pd.DataFrame({"id": np.array(IDS)[subject], "entry": ENTRY[subject], **columns})


def _dated(table, *names):
    return table.assign(**{x: table["entry"] + pd.to_timedelta(table[x], "D") for x in names})


COSTS = _dated(
    _table(
        [0, 0, 1, 2, 3, 4],
        arm=["neue Größe", "neue Größe", "old", "old", "neue Größe", "old"],
        days=[400, 400, 730, 1290, 90, 1500],
        dead=[1, 1, 0, 0, 1, 1],
        day=[0, 380, 10, 1100, 5, 20],
        cost=[9000.5, 4000.25, 650, 1234567.75, -20.1, 1250],
    ),
    "day",
)
STATES = _dated(
    _table(
        [0, 0, 1, 2, 2, 3, 4],
        start=[0, 400, 0, 0, 1200, 0, 0],
        stop=[400, 900, 730, 1200, 1290, 90, 1500],
        state=["well", "ill", "well", "well", "ill", "well", "well"],
        to=["ill", "dead", None, "ill", None, "dead", None],
        cost=[9000.5, 4000.25, 650, 12345.75, 20.1, 1250, 0],
    ),
    "start",
    "stop",
)
SUBJECTS = _dated(
    _table([0, 1, 2, 3, 4], last=[400, 730, 1290, 90, 1500], dead=[1, 0, 0, 1, 1]), "last"
)
VISITS = _dated(
    _table([0, 0, 2, 4], day=[15, 380, 1100, 20], cost=[9000.5, 4000.25, 1234567.75, -20.1]), "day"
).drop(columns="entry")


def costs(save, **options):
    """What each of these returns is all that an analysis takes from the data."""
    roles = {"id": "id", "time": "days", "event": "dead", "cost": "cost", "stop": "day"}
    data = jc.CostData(save(COSTS), group="arm", origin="entry", **roles, **options)
    arrays = [[x.tolist() for x in (arm.time, arm.event, *arm.cost)] for arm in data._costs.arms]
    return data.arms, data.subjects.index.tolist(), arrays, data.time_unit


def states(save):
    roles = {name: name for name in ("id", "start", "stop", "state", "to")}
    data = jc.StateData(save(STATES), origin="entry", **roles)
    return data.rows().to_csv(), data.time_unit


def visits(save):
    roles = {"id": "id", "end": "last", "time": "day", "death": "dead", "cost": "cost"}
    data = jc.RecurrentData(save(SUBJECTS), save(VISITS), origin="entry", **roles)
    return data.rows().to_csv(), data._history.cost.tolist(), data._history.dead.tolist()


def spelled(table, number=None, date=None):
    """The table with its costs or its dates as text."""
    if number and "cost" in table:
        table = table.assign(cost=table["cost"].map(number))
    dates = table.select_dtypes("datetime") if date else []
    return table.assign(**{name: table[name].dt.strftime(date) for name in dates})


def text(
    suffix=".csv", encoding="utf-8", change=None, edit=None, number=None, date=None, **options
):
    def write(table, path):
        table = spelled(table if change is None else change(table), number, date)
        content = table.to_csv(**{"index": False, "lineterminator": "\n"} | options)
        data = (content if edit is None else edit(content)).encode(encoding)
        path.with_suffix(suffix).write_bytes(gzip.compress(data) if "gz" in suffix else data)
        return path.with_suffix(suffix)

    return write


def _rows(table):
    return [list(table.columns), *table.astype(object).where(table.notna(), None).values.tolist()]


def xlsx(above=(), left=0, before=False, **spelling):
    def write(table, path):
        book = openpyxl.Workbook()
        if before:
            book.active.append(["Notes", "see the next sheet"])
        sheet = book.create_sheet() if before else book.active
        for row in [*above, *_rows(spelled(table, **spelling))]:
            sheet.append([None] * left + row)
        book.save(path.with_suffix(".xlsx"))
        return path.with_suffix(".xlsx")

    return write


def xls(table, path):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("data")
    for r, row in enumerate(_rows(table)):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell, dated if isinstance(cell, pd.Timestamp) else xlwt.XFStyle())
    book.save(path.with_suffix(".xls"))
    return path.with_suffix(".xls")


def by(writer, suffix):
    def write(table, path):
        words = table.select_dtypes(exclude=["number", "datetime"])
        table = table.assign(**{x: table[x].fillna("").astype(object) for x in words})
        writer(table, str(path.with_suffix(suffix)))
        return path.with_suffix(suffix)

    return write


def stata(table, path, **options):
    dates = dict.fromkeys(table.select_dtypes("datetime"), "td")
    table.to_stata(path, write_index=False, convert_dates=dates, version=118, **options)


def frame(change):
    return lambda table, path: change(table)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def _events(no, yes):
    return lambda t: t.assign(dead=t["dead"].map({0: no, 1: yes})) if "dead" in t else t


def _arrow(table):
    return pd.read_parquet(io.BytesIO(table.to_parquet()), dtype_backend="pyarrow")


FORMS = {
    "csv": text(),
    "tsv": text(".tsv", sep="\t"),
    "pipes": text(".txt", sep="|"),
    "gzip": text(".csv.gz"),
    "gzipped tsv": text(".tsv.gz", sep="\t"),
    "byte-order mark": text(encoding="utf-8-sig"),
    "UTF-16": text(".txt", "utf-16", sep="\t", lineterminator="\r\n"),
    "UTF-16 without a mark": text(".txt", "utf-16-le"),
    "old Mac line ends": text(lineterminator="\r"),
    "R's write.csv": text(index=True, na_rep="NA", change=_events("FALSE", "TRUE")),
    "Stata's missing values": text(na_rep=".a"),
    "SAS's missing values": text(na_rep=".", date="%d%b%Y:%H:%M:%S"),
    "quotes everywhere": text(quoting=1),
    "spaces after commas": text(edit=lambda x: x.replace(",", ", ")),
    "decimal commas": text(sep=";", decimal=",", date="%d.%m.%Y"),
    "thousands points": text(sep=";", number=german),
    "thousands points, with commas between fields": text(number=german),
    "thousands spaces": text(sep=";", number=lambda x: german(x).replace(".", "\u202f") + " €"),
    "thousands commas": text(number="{:,.2f}".format),
    "Swiss": text(number=lambda x: f"CHF {x:,.2f}".replace(",", "'")),
    "accounting": text(number=lambda x: f"${x:,.2f} " if x >= 0 else f"(${-x:,.2f})"),
    "trailing minus": text(number=lambda x: f"{abs(x)}{'-' * (x < 0)}"),
    "typographic minus": text(number=lambda x: str(x).replace("-", "−")),
    "a title": text(edit=lambda x: f"Trial of 2012, simulated\nExported,today\n\n{x}"),
    "a line for the separator": text(sep=";", edit=lambda x: f"sep=;\n{x}"),
    "empty rows": text(edit=lambda x: x.replace("\n", "\n\n  \n", 2) + ",,\n\n"),
    "empty columns": text(edit=lambda x: "".join(f",{row},\n" for row in x.splitlines())),
    "headers in capitals": text(change=lambda t: t.rename(columns=lambda x: f" {x.upper()} ")),
    "yes and no": text(change=_events("No", "YES")),
    "dead and alive": text(change=_events("alive", "Dead")),
    "day first": text(date="%d/%m/%Y"),
    "month first": text(date="%m/%d/%Y %H:%M"),
    "year first": text(date="%Y/%m/%d"),
    "Stata's dates": text(date="%d%b%Y"),
    "Excel's dates": text(date="%d-%b-%y"),
    "long dates": text(date="%B %d, %Y"),
    "dates as digits": text(date="%Y%m%d"),
    "xlsx": xlsx(),
    "xlsx with a title, away from the corner": xlsx([["Costs"], []], left=2),
    "xlsx after a sheet of notes": xlsx(before=True),
    "xlsx with numbers as text": xlsx(number=german, date="%d.%m.%Y"),
    "xls": xls,
    "dta": by(stata, ".dta"),
    "sav": by(pyreadstat.write_sav, ".sav"),
    "xpt": by(pyreadstat.write_xport, ".xpt"),
    "xpt, version 5": by(lambda *x: pyreadstat.write_xport(*x, file_format_version=5), ".xpt"),
    "parquet": by(lambda table, path: table.set_index("id").to_parquet(path), ".parquet"),
    "feather": by(pd.DataFrame.to_feather, ".feather"),
    "R's write.table": text(
        ".txt",
        sep=" ",
        quoting=2,
        index=True,
        index_label=False,
        change=lambda t: t.rename(index=str),
    ),
    "nullable types": frame(pd.DataFrame.convert_dtypes),
    "Arrow types": frame(_arrow),
    "categories": frame(lambda t: t.astype("category")),
    "objects": frame(lambda t: t.astype(object)),
    "all text": frame(lambda t: spelled(t, str, "%Y-%m-%d")),
    "the id as index": frame(lambda t: t.set_index("id")),
    "polars": frame(polars.from_pandas),
    "lazy polars": frame(lambda t: polars.from_pandas(t).lazy()),
}
