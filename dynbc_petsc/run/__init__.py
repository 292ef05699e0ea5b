"""Drives a run: from a problem through its loop to the observers and the files."""
