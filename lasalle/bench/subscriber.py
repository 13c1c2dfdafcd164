"""Reads a class's feed as a user would, and writes a line with its count of prints as that grows.

It ends if the feed has a gap, or falls silent.
"""

import sys

from lasalle.bench.markets import CUSTOMER
from lasalle.bench.plain_client import TIMEOUT
from lasalle.sdk.client import Client


def _main(data: str, class_name: str) -> None:
    with Client(f"{CUSTOMER}-FEED", data, classes=[]) as client:
        client.follow(class_name)
        prints = 0
        print(prints, flush=True)
        while kinds := [event.kind for event in client.feed(TIMEOUT)]:
            if "missed" in kinds:
                return
            if new := kinds.count("print"):
                prints += new
                print(prints, flush=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])
