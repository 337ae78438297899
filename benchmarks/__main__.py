import argparse

from benchmarks import costs, curves, regressions, states, survival
from benchmarks.harness import fresh

CASES = costs.CASES | survival.CASES | curves.CASES | states.CASES | regressions.CASES

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(CASES)}")
    names = parser.parse_args().names or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    for name in names:
        fresh(CASES[name])
