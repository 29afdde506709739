"""A second opinion on a plan: every vehicle driven through queues, with the plan and without."""
