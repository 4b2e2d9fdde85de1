"""A `Document`, and each form that it takes: HTML, PDF, a workbook or the terminal."""
