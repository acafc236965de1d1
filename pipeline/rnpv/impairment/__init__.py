"""The allowance for expected credit losses.

staging       which loans are in arrears, or much riskier than when they were made
write_offs    what each default still has on the book, and the amounts written off and recovered
allowance     each loan's loss over the scenarios, by its stage: the way in
roll_forward  from one month's allowance to the next, by stage and cause
"""
