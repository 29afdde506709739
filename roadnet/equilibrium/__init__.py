"""Traffic in which no driver has a faster route: the baseline, and what is left of a plan once others adapt."""

from roadnet.equilibrium.solve import Equilibrium, all_or_nothing, solve_equilibrium
from roadnet.support.former_paths import keep_former_paths

__all__ = ["Equilibrium", "all_or_nothing", "solve_equilibrium"]

keep_former_paths(__name__)
