"""The global-local iteration as Nouy and Pled (2018) published it."""
