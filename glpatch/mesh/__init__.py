"""Meshes, Lagrange spaces and interfaces as plain arrays. Results use them without DOLFINx."""
