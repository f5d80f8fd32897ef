"""Whole studies: a recipe in, a result out."""
