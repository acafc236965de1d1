"""A monthly panel, reduced to one row per loan by DuckDB or by Spark. `gather` is the way in:

columns   which table holds each field
reduce    runs the SQL of `runs` and `facts` on an `engine`, with the `meanings` of its spellings
join      sets each loan's terms beside its facts, as a tape would have them
"""
