"""The steady response to a small vibration."""
