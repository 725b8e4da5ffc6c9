"""Every tolerance of the solver, and why a proof holds with them.

A shot is proved when a lower bound comes within TIE of the weight of an error. The error's
parities are exact: it is a relaxation's rounded solution, or a sweep's, whose states are compared
whole. The bound comes from weak duality, which needs only duals that are not negative and prices
that are not negative. It does not need an accurate or optimal basis. So a tolerance either is part
of what "proved" means, or is paid for in the bound, or can only stop the simplex method early.
"""

# What "proved" means. No error is lighter by more than TIE * (1 + weight), in the jittered weights.
TIE = 1e-9
# Ties would let the simplex method cycle, so each weight is raised at random by up to this much.
# An error then gains less than TIE of its weight, and ABSOLUTE_JITTER for each mechanism.
RELATIVE_JITTER = 0.4 * TIE
ABSOLUTE_JITTER = 0.01 * TIE
# If all weights equal one unit, a bound that passes a multiple of it proves the next multiple. It
# must pass by UNIT_ROUNDING units, which is far above the jitter if the unit is not tiny.
UNIT_ROUNDING = 1e-3
SMALLEST_UNIT = 0.01

# Paid for in the bound. A price that falls more slowly than SMALLEST_PIVOT is no pivot, and may
# end below zero. That, or a price found below NEGATIVE_PRICE, makes `simplex.certified_bound`
# subtract all negative prices. Slopes and relative excesses below ROUNDING are left to TIE.
SMALLEST_PIVOT = 1e-7
NEGATIVE_PRICE = -1e-11
ROUNDING = 1e-13

# These can only weaken the bound. A violation below FEASIBLE never gets a cut, and larger ones may
# wait. An entry of the inverse below NEGLIGIBLE is dropped, and charges still follow the duals.
FEASIBLE = 1e-7
NEGLIGIBLE = 1e-11
# A value this near to 0 or 1 is rounded. A row has far fewer than 1 / INTEGRAL parts in use, so
# if all values are, and no cut is violated by a half, the rounded solution has the row's parity.
INTEGRAL = 1e-6

# A syndrome is impossible only if Farkas's test, summed afresh from the cuts, passes by this much.
FARKAS_MARGIN = 1e-4

# Factors that round a float32 to the safe side: presolve checks more prices than it must, and a
# side's sweep bans fewer parts than it could.
FLOAT32_SHARE = 1 - 1e-6
FLOAT32_SLACK = 1 - 1e-4
