"""The benchmark harness: many methods on many instances, each run in a process of its own."""
