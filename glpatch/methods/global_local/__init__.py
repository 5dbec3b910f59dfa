"""The default method: a reduced global-local model, and the polynomial chaos expansion of its solution."""
