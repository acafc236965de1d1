"""Loan files to typed tables. `tables.read_tables` is the way in, and takes these steps:

inputs      find the files, and open their containers (`sources/`)
recognise   choose each table's layout (`layouts/`), or draft a mapping for it (`drafts/`)
shapes/     bring snapshots, wide files and ages into a row for each loan and month
remarks     drop the lines that are not loans
panel/      reduce a monthly panel to one row per loan, in SQL
typed       cast the text by the way that the file spells it (`spellings/`)
features/   choose the loan features, and read each as numbers or categories

`faults` then traces a bad row back to its line. What a row means for credit is for
`rnpv.histories` to say, and nothing here imports it.
"""
