"""Files, archives, workbooks and DataFrames, each opened as a table of text."""
