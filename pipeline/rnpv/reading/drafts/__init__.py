"""A first mapping for a file in no known layout. `draft.with_advice` is the way in:

sample     some of the file's rows, as words, numbers or months
guess      a column for each field, proposed by its name
evidence   whether the values bear a guess out
draft      the mapping's text
"""
