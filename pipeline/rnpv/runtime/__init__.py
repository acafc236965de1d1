"""The machine around a run: its files, signals, threads, git and DVC."""
