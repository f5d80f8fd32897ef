"""Geometry, bodies, sources and energy windows, and the transfer matrices that they make."""
