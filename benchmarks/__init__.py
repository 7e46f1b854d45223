"""`make bench`: ratios measured within one run. docs/performance.md explains each table."""
