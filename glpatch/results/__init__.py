"""Results: their fields, statistics, storage and checkpoints. Nothing here needs DOLFINx or MPI."""
