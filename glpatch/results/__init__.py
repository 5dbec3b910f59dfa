"""Results: their statistics, storage, export and report. Nothing here needs DOLFINx or MPI."""
