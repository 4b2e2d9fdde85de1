"""A model's error over its life, and the chance that it passes its next audit."""
