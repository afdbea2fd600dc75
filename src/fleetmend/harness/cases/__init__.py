"""The instances of a benchmark: found, generated and named."""
