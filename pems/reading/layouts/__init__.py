"""From wide and long tables to one table in time order."""
