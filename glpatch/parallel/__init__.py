"""One pool contract, with a serial and an MPI version. Only this package talks between ranks."""
