"""A result for people and other programs: the summary, the page and the exports."""
