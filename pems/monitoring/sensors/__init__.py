"""The monitor's side of `sensor_eval`: the daily check of rows, the alert test, and what each check can see."""
