"""Polling the control system over OPC UA and Modbus."""
