"""Released names that the method no longer needs. They keep working.

The fields `day_range`, `resolution` and `rests` of `Submodel` belong with them, but its constructor must take those.
"""

# The most for a submodel with the default thresholds. Use `Submodel.days_remembered`.
DAYS_REMEMBERED = 23
