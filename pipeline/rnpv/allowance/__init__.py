"""The allowance for expected credit losses.

losses        each loan's PD, LGD and EAD by period, in one outlook
stages        which loans have become much riskier since they were made
measure       the two together, weighted over the scenarios: the way in
roll_forward  from one month's allowance to the next, by stage and cause
"""
