"""The allowance for expected credit losses.

staging       which loans are in arrears, or much riskier than when they were made
accounts      what each default owed, has recovered, and still has on the book
write_offs    the amounts written off and recovered in a period
allowance     each loan's loss over the scenarios, by its stage: the way in
roll_forward  from one month's allowance to the next, by stage and cause
"""
