"""Gram matrices and their decomposition in blocks. Knows no physics."""
