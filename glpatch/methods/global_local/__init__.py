"""The global-local iteration: its loop, its local steps and its check."""
