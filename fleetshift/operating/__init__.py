"""Window after window: plan, offer, observe and pay."""
