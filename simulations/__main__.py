"""Replicate the papers' simulation tables: `python -m simulations [NAME…] --out DIR`."""

import argparse
from pathlib import Path

from simulations import harness
from simulations.running import connect, running


def main(words=None):
    tables = harness.tables()
    parser = argparse.ArgumentParser(prog="python -m simulations", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the tables; by default all")
    parser.add_argument("--list", action="store_true", help="name the tables")
    parser.add_argument("--out", type=Path, default=Path("out"), metavar="DIR")
    parser.add_argument("--replicates", type=int, help="by default as many as the paper's")
    parser.add_argument("--seed", type=int, default=0)
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    cluster.add_argument("--workers", type=int, metavar="N", help="run on N local Dask workers")
    parser.add_argument(
        "--checkpoint", type=Path, metavar="DIR", help="keep replicates, and resume"
    )
    options = parser.parse_args(words)
    if unknown := [name for name in options.names if name not in tables]:
        parser.error(f"there is no table {unknown[0]!r}; the tables are {', '.join(tables)}")
    if options.replicates is not None and options.replicates < 10:
        parser.error("--replicates must be at least 10")
    if options.seed < 0 or options.out.is_file():
        parser.error("--seed cannot be negative, and --out must be a folder")
    chosen = {name: tables[name] for name in options.names or tables}
    if options.list:
        print("\n".join(f"{name}  {table['title']}" for name, table in chosen.items()))
        return
    options.out.mkdir(parents=True, exist_ok=True)
    with connect(options.scheduler, options.workers) as client:
        for name, table in chosen.items():
            replicates = options.replicates or table["replicates"]
            with running(client, options.checkpoint and options.checkpoint / name):
                rows = harness.judge(
                    table, harness.run(table, replicates, options.seed), replicates
                )
            harness.write(options.out, name, table, rows, replicates, options.seed)
            agreeing = sum(row["agrees"] for row in rows)
            print(f"{name}: {agreeing} of {len(rows)} cells agree", flush=True)


if __name__ == "__main__":
    main()
