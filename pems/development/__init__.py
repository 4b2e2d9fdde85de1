"""From plant data to a model: inspection, screening, training and rehearsal."""
