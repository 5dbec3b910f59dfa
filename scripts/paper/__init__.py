"""The comparison behind docs/paper.md. Run it with scripts/reproduce-paper."""
