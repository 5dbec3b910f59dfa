"""What every package uses: errors, settings, text, files and signals."""
