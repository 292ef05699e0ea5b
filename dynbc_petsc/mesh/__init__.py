"""Bulk and surface meshes: shapes, import, bisection, partitioning."""
