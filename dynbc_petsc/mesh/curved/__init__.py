"""Curved shapes: fitting the first mesh to them, and placing new vertices on them."""
