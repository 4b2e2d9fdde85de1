"""From a file of any format to its table of cells."""
