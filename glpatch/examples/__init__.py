"""The files that `glpatch example` writes out. The first line of each describes it."""
