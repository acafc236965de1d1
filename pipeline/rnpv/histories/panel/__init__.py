"""Monthly panels, reduced to one row per loan by DuckDB or by Spark."""
