"""Replicate the papers' simulation tables: `python -m simulations [NAME…] --out DIR`."""

import argparse
from pathlib import Path

from simulations import harness


def main(words=None):
    tables = harness.tables()
    parser = argparse.ArgumentParser(prog="python -m simulations", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the tables; by default all")
    parser.add_argument("--list", action="store_true", help="name the tables")
    parser.add_argument("--out", type=Path, default=Path("out"), metavar="DIR")
    parser.add_argument("--replicates", type=int, help="by default as many as the paper's")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(words)
    if unknown := [name for name in options.names if name not in tables]:
        parser.error(f"there is no table {unknown[0]!r}; the tables are {', '.join(tables)}")
    if options.replicates is not None and options.replicates < 10:
        parser.error("--replicates must be at least 10")
    if options.seed < 0 or options.out.is_file():
        parser.error("--seed cannot be negative, and --out must be a folder")
    for name in options.names or tables:
        table = tables[name]
        if options.list:
            print(f"{name}  {table['title']}")
            continue
        options.out.mkdir(parents=True, exist_ok=True)
        replicates = options.replicates or table["replicates"]
        rows = harness.judge(table, harness.run(table, replicates, options.seed), replicates)
        harness.write(options.out, name, table, rows, replicates, options.seed)
        print(
            f"{name}: {sum(row['agrees'] for row in rows)} of {len(rows)} cells agree", flush=True
        )


if __name__ == "__main__":
    main()
