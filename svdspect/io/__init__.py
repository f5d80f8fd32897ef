"""Recipes, matrices and results as files."""
