"""Certificates and the QA history as they are stored, and the calendar that follows from them."""
