"""Measurements of speed and of coverage. See docs/performance.md and docs/validation.md."""
