"""The machine around a run: its files, threads and git."""
