"""The ways to propagate uncertainty through a model."""
