"""Who a party is, and the masks that hide a fleet's part of a sum."""
