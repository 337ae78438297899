"""Reading simulated files: a wide one, one with decimal commas, and a very long one."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcost as jc
from benchmarks.harness import Row, fresh, once, peak_bytes, timed
from jaxcost.data.costs.container import costs_of

ROLES = {"id": "id", "time": "surv", "event": "delta", "cost": "cost"}
DATED = ROLES | {"start": "start", "stop": "stop", "group": "trt"}


def _records(subjects, each, seed=0):
    """Cost records. Each seed has subjects of its own."""
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(subjects), each)
    time = rng.integers(30, 2000, subjects)[subject]
    start = rng.integers(0, time)
    columns = {"id": seed * subjects + subject + 1, "surv": time, "trt": subject % 2}
    columns |= {"delta": rng.integers(0, 2, subjects)[subject], "start": start}
    columns |= {"stop": np.minimum(start + rng.integers(0, 9, len(start)), time)}
    return pd.DataFrame(columns | {"cost": rng.lognormal(6, 1.5, len(start)).round(2)})


def _total(data):
    return sum(arm.cost.amount.sum() for arm in costs_of(data).arms)


def _write_wide(path, rows, width):
    from pyarrow import csv, table

    rng, columns = np.random.default_rng(0), dict(_records(rows, 1).items())
    kinds = (
        lambda: rng.normal(50, 10, rows).round(2),
        lambda: rng.integers(0, 100, rows),
        lambda: rng.choice(["yes", "no", "NA"], rows),
    )
    columns |= {f"x{at}": kinds[at % 3]() for at in range(width - len(columns))}
    csv.write_csv(table(columns), path, csv.WriteOptions(quoting_style="none"))


def _read_wide(path):
    """The memory is that of one reading, beyond what the imports take."""
    jc.CostData(_records(100, 1), **ROLES)
    before = peak_bytes()
    first = timed(lambda: _total(jc.CostData(path, **ROLES)), repeats=0)
    peer = partial(pd.read_csv, path, usecols=list(ROLES.values()))
    np.testing.assert_allclose(first.answer, peer()["cost"].sum())
    return first.first, *_in_turn(partial(jc.CostData, path, **ROLES), peer), first.peak - before


def _in_turn(*calls, repeats=5):
    """The median seconds of each."""
    return np.median([[once(call)[0] for call in calls] for _ in range(repeats)], axis=0).tolist()


def wide(rows=100_000, width=300):
    with tempfile.TemporaryDirectory() as folder:
        fresh(_write_wide, path := Path(folder) / "wide.csv", rows, width)
        first, warm, peer, added = fresh(_read_wide, path)
        size = path.stat().st_size
    case = (
        f"CostData from a CSV of {rows:,} rows by {width} columns ({size / 1e9:.2f} GB), which "
        f"adds {added / size:.1f} times its size to the memory"
    )
    yield Row(case, first, warm, added, "pandas.read_csv with usecols", peer)


def decimal_commas(subjects=100_000):
    table = _records(subjects, 10)
    with tempfile.TemporaryDirectory() as folder:
        commas, plain = Path(folder) / "commas.csv", Path(folder) / "plain.csv"
        table.to_csv(plain, index=False)
        commas.write_bytes(plain.read_bytes().translate(bytes.maketrans(b",.", b";,")))
        calls = [partial(jc.CostData, path, **DATED) for path in (commas, plain)]
        first, data = once(calls[0])
        np.testing.assert_allclose(_total(data), table["cost"].sum())
        warm, peer = _in_turn(*calls, repeats=3)
    case = f"CostData from a CSV of {len(table):,} records with decimal commas"
    yield Row(case, first, warm, peak_bytes(), "The same with points", peer)


def _write_long(path, millions):
    from pyarrow import Table, parquet

    part = partial(_records, 50_000, 20)
    with parquet.ParquetWriter(path, Table.from_pandas(part(0)).schema) as writer:
        for seed in range(millions):
            writer.write_table(Table.from_pandas(part(seed)))


def _read_with_pandas(path):
    seconds, table = once(partial(pd.read_parquet, path))
    return seconds, table["cost"].sum()


def long_parquet(millions=50):
    with tempfile.TemporaryDirectory() as folder:
        fresh(_write_long, path := Path(folder) / "long.parquet", millions)
        peer, total = fresh(_read_with_pandas, path)
        reading, data = once(partial(jc.CostData, path, **DATED))
    case = f"CostData from {millions} million records in Parquet"
    yield Row(case, reading, None, peak_bytes(), "pandas.read_parquet", peer)
    np.testing.assert_allclose(_total(data), total)
    analysis = once(lambda: jc.mean_cost(data, 1461).tidy())[0]
    yield Row(f"{case}, and ZT with errors", reading + analysis, None, peak_bytes())


CASES = {"file-wide": wide, "file-decimal-commas": decimal_commas, "file-parquet": long_parquet}
