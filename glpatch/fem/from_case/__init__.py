"""From a case file to a `Specification`. `model.py` is the way in."""
