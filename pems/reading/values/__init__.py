"""From cells to numbers: decimal marks, fault codes and quality."""
