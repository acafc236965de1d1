columns: {loan_id: loan_id, origination_date: start, amount: amount, term: term, rate: rate, status: status, event_date: event}
statuses: {active: [active], prepaid: [prepaid], default: [default]}
