"""Coupled bulk–surface systems with known answers. `python -m apps.systems` prints the tables of docs/fields.md."""
