"""What self-interested customers do when priority is for sale, and what to charge for it."""

from .bids import solve_bids
from .bimatrix import solve_bimatrix
from .closed_forms import symmetric_bid, two_tiers
from .curves import price_curve
from .customers import Uniform
from .dynamics import follow, tipping_point
from .externalities import priority_prices
from .market import Market, Tier
from .offers import Pricing
from .pricing import best_prices
from .results import Equilibria, Equilibrium
from .tenants import solve_tenants, tenant_costs
from .tiers import solve_tiers

__all__ = [
    "Equilibria",
    "Equilibrium",
    "Market",
    "Pricing",
    "Tier",
    "Uniform",
    "best_prices",
    "follow",
    "price_curve",
    "priority_prices",
    "solve_bids",
    "solve_bimatrix",
    "solve_tenants",
    "solve_tiers",
    "symmetric_bid",
    "tenant_costs",
    "tipping_point",
    "two_tiers",
]
