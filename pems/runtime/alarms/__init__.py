"""What raises an alarm, and how it is sent. The plant database keeps the alarms themselves."""
