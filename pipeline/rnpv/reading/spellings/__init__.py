"""How a file writes its dates, numbers, rates and statuses."""
