"""From a problem that is written in UFL to a `Specification`. `model.py` is the way in."""
