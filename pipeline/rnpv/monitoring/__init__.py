"""The model held against what really happened."""
