"""From what a file says of each contract to the schedule that it means. `settle` is the way in:

start       where a loan begins, if the file gives only its first payment
stated      the columns as `Terms`, and those that contradict each other
agreement   whether the instalment goes with the rate, and what would make it
term_unit   whether `term` counts months or instalments
own         schedules from a second file
current     today's terms, where they differ from the first
columns     how a history keeps all this
"""
