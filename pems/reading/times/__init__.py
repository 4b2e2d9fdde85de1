"""From cells to instants: dates, time columns and zones."""
