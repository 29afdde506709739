"""The c update of the fast method: the price μ that holds payments to the budget."""


class BudgetPrice:
    """μ⁺ = max(0, μ + ρ_b(s − Ω)), in vehicle-minutes per dollar."""

    def __init__(self, budget: float, price: float) -> None:
        self.budget = budget
        self.price = price
        """μ."""
        self.leading = price
        """μ̄."""
        self.penalty = 0.0
        """ρ_b. There is no budget term while every route is free."""
        self._least_scale = 0.0
        self._boldness, self._excess = 1.0, 0.0

    def restart(self, full_cost_scale: float, step_size: float) -> None:
        """Get ready for a new set of routes."""
        if full_cost_scale <= 0:  # No route is paid, so nothing would ever bring a warm start's price down.
            self.price = 0.0
        self.leading, self._least_scale = self.price, 1e-8 * full_cost_scale
        self.penalty = self.penalty or self._newton_penalty(full_cost_scale, step_size)

    def stretch(self, payment_before: float, payment: float) -> float:
        """ρ_b·Δs², where the budget has any say."""
        return self.penalty * (payment - payment_before) ** 2 if self.price > 0 or payment > self.budget else 0.0

    def update(self, payment: float, cost_scale: float, step_size: float) -> None:
        excess = payment - self.budget
        # Congestion holds split groups back, so payments answer less than one step suggests. Grow bolder while the
        # excess lingers, and more careful when it changes sign.
        if excess * self._excess < 0:
            self._boldness = max(0.1, 0.5 * min(self._boldness, 2.0))
        elif abs(excess) > 0.8 * abs(self._excess) and (self.price > 0 or excess > 0):
            self._boldness = min(4.0, 1.4 * self._boldness)
        self._excess = excess
        self.penalty = self._boldness * self._newton_penalty(cost_scale, step_size)
        # With few split groups the estimate can be wild, so μ at most doubles or halves, roughly.
        room = self.price + 0.5 if excess > 0 else max(0.5 * self.price, 0.01)
        if self.penalty * abs(excess) > room:
            self.penalty = room / abs(excess)
        price = max(0.0, self.price + self.penalty * excess)
        self.price, self.leading = price, max(0.0, 2 * price - self.price)

    def _newton_penalty(self, cost_scale: float, step_size: float) -> float:
        """Half of 1 ÷ |∂s/∂μ| for one step."""
        scale = max(cost_scale, self._least_scale)
        return 0.5 / (step_size * scale) if scale > 1e-18 else 0.0


class FixedPrice(BudgetPrice):
    """μ stays as it is, whatever is spent."""

    def stretch(self, payment_before: float, payment: float) -> float:
        return 0.0

    def update(self, payment: float, cost_scale: float, step_size: float) -> None:
        pass
