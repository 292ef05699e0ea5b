"""The measurements behind docs/time.md."""
