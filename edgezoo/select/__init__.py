"""The search for the best detector that fits a device, and work on many processes or machines."""
