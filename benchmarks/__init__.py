"""Benchmarks of speed and quality. Run them from the root of the checkout."""
