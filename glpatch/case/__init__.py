"""From a case file to a validated, picklable description."""
