"""Makes a checked first mesh of simplices from the cells and groups of a file or of a DMPlex."""
