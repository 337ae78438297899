"""Every case beside its fastest peer, as one table: `python -m benchmarks [NAME…]`."""

import argparse

import jax

from benchmarks import (
    costs,
    curves,
    draws,
    files,
    imputation,
    regressions,
    startup,
    states,
    survival,
)
from benchmarks.harness import Row, devices, fresh, rows_of

CASES = {
    name: case
    for module in (startup, files, costs, survival, curves, states, draws, regressions, imputation)
    for name, case in module.CASES.items()
}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(CASES)}")
    names = parser.parse_args().names or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    print(f"JAX {jax.__version__} on {fresh(devices)}\n\n{Row.HEADING}")
    for name in names:
        print(*rows_of(CASES[name]), sep="\n", flush=True)
