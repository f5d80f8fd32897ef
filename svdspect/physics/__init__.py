"""Isotopes, materials, the camera and photon transport."""
