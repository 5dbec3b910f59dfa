"""The analysis in an Abaqus or CalculiX deck: its materials, supports and steps, and the case that they make.

`outline` sorts the keywords, `mesh` says where the deck's numbers lie in the grid, and `history` follows the
steps. `loads` gives a load case its `step`, and `translation` writes the case for `glpatch import`.
"""
