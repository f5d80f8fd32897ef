"""MLEM and its relatives, with their noise."""
