"""What people enter, and the logs that are read back: entries, daily checks, and the QA history in brief."""
