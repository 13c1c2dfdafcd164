"""Runs the fault simulator: python -m tests.faults --seeds 10000, or --seed 17 to replay one."""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

from tests.faults.simulator import simulate


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="how many to run")
    parser.add_argument("--first", type=int, default=0, help="the first of them")
    parser.add_argument("--seed", type=int, help="run only this one, and print its every step")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="save that seed's data folder")
    given = parser.parse_args()
    if given.keep and (given.seed is None or given.keep.exists()):
        parser.error("--keep needs --seed, and a folder that does not exist yet")
    if given.seed is None:
        outcomes = map(simulate, range(given.first, given.first + given.seeds))
    else:
        outcomes = [simulate(given.seed, print, given.keep)]
        print(f"the frames' fingerprint is {outcomes[0].fingerprint:08x}")
    counts, run, failed = Counter(), 0, 0
    for outcome in outcomes:
        counts += outcome.counts
        run += 1
        failed += bool(outcome.problems)
        for problem in outcome.problems[:5]:
            print(f"seed {outcome.seed}: {problem}", flush=True)
        if run % 500 == 0:
            print(f"{run:,} seeds so far, {failed} failed", file=sys.stderr, flush=True)
    for what, count in sorted(counts.items()):
        print(f"{count:>11,} {what}")
    print(f"{failed} of {run:,} seeds failed, in {time.process_time():.0f} s of processor time")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
