"""What a careful analyst checks with one solve at the variables' medians, before any sample is spent."""
