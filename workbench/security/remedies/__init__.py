"""The cheapest actions after each outage, and what the outage then costs."""
