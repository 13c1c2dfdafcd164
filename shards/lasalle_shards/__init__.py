"""The option rules, one module a mechanism, and the shard process that runs them."""
