"""The populations, peers, timers and tables that the benchmarks share."""
