"""The monthly job, and the folder of months that it publishes."""
