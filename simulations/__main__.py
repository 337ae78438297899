"""Replicate the papers' simulation tables: `python -m simulations [NAME…] --out DIR`."""

import argparse
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path

import jax

from jaxcost.limits import cores
from simulations import harness
from simulations.running import connect, replicate_table


def usual_processes():
    """Compiling takes much of a table's time, and uses one core. An accelerator is not shared."""
    return min(cores(), 4) if jax.default_backend() == "cpu" else 1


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
    parser.add_argument(
        "--processes", type=int, metavar="N", help="run N tables at once; by default up to four"
    )
    options = parser.parse_args(words)
    if options.processes is not None and options.processes < 1:
        parser.error("--processes must be at least 1")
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
    here = options.scheduler is None and options.workers is None
    processes = min(options.processes or usual_processes(), len(chosen)) if here else 1
    if processes == 1:
        with connect(options.scheduler, options.workers) as client:
            for name, table in chosen.items():
                print(replicate_table(name, table, options, client), flush=True)
        return
    pool = ProcessPoolExecutor(processes, mp_context=get_context("spawn"))
    try:
        # The longest go first, so that no core is left with one at the end.
        order = sorted(chosen.items(), key=lambda item: -item[1]["replicates"])
        started = [pool.submit(replicate_table, *item, options, None, False) for item in order]
        for done in as_completed(started):
            print(done.result(), flush=True)
    finally:
        pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
