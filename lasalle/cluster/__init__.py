"""The router, the shards and CBSX together: as real processes, or in one thread."""
