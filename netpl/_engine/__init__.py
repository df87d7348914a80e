"""The numerical core: arrays in, arrays out.

The problem is to minimise Σ f_a(x_a), plus perhaps a joint cost F(x), over flows x with
lower ≤ x ≤ upper and inflow − outflow = demand at every node.

Node potentials π give each arc the price τ = π[head] − π[tail]. At the optimum, an arc strictly
inside its bounds has slope τ. A slope less its price is a *reduced slope*. For any π,

    Σ_a min_y (f_a(y) − τ_a·y) + π·demand

is a lower bound on the optimum, and is the proof that both methods return.
"""
