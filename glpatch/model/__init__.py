"""The discrete coupled problem, and the contract of a patch solver."""
