"""The product's side of `sensor_eval`: learning the checks in training, and applying them in the monitor."""
