"""The model judged against what really happened: backtest, baselines and reconciliation."""
