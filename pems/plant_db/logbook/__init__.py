"""What people enter, and reading it back: comments, corrections, withdrawn samples, and the QA history in brief."""
