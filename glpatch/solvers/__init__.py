"""The global-local loop and the reference methods. They see a patch only through `PatchModel`."""
