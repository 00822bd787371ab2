"""The constants of error control that rest on measurement or judgement, each with its reason.

Those of the estimates decide whether a reported error is true. Those of the search decide only what it costs.
"""

import numpy as np

# The discretisation error (estimator.py)

SAFETY = 3
"""The factor on the summed series of energy gains. The sum itself is 0.8 to 1.3 times the true error."""
MAX_CONTRACTION = 0.75
"""The largest contraction rate that is read off a cell. Beyond it the gains are rounding errors, or unresolved."""
ROUNDING_SHARE = 1 / 30
"""The share of the rounding bound that is charged. Rounding errors largely cancel: 1 / 300 of the bound is usual."""
COORDINATE_ROUNDING = 100 * np.finfo(float).eps
"""The relative error from rounding the cells' nodes, for each sqrt(area) that the surface is from the origin."""
LEAST_TRUE_SHARE = 1 / 4
"""A relative error divides by the least possible true value, but by no less than this share of the computed one."""
CLUSTER_GAP = 0.25
"""Values are distinct if degree p + 2, whose own error is less, separates them by this share of the error at p."""

# The search (loop.py)

LOOSEST_TOLERANCE = 0.02
"""A larger tolerance is lowered to this, as the estimate rests on errors being small."""
TIGHTEST_AIM = 1e-12
"""Neither the first round nor the solver aims lower, as rounding errors set in here."""
FINE_RESIDUAL = 0.03
"""Degree p + 2 is solved to this times the root of the tolerance, which leaves errors of a thousandth of the latter."""
AIM = 0.4
"""Each round aims at this share of its target, so that it seldom needs another."""
REACHABLE = 0.9
"""A tolerance is out of reach if the errors that no refinement removes take more than this share of it."""
STALL_ROUNDS = 3
"""The search has stalled if this many rounds together fail to divide the error by ``STALL_FACTOR``."""
STALL_FACTOR = 1.5
"""The least gain that is worth those rounds."""
CHEAP_CELLS = 2000
"""Beyond this many cells, those rounds must also divide the error by the square root of the mesh's growth."""
GUARD_VECTORS = 2
"""Each solve finds this many more eigenpairs than are wanted, to show where the last cluster ends."""
MAX_UNFOLDINGS = 3
"""How often a surface is quartered if its cells are too curved to start with."""

# The choice of the next mesh and degree (marking.py)

START_FACTOR = 10
"""C in the a priori estimate C (c t / p^s)^(2p) of the first round, which is fitted to the sphere's estimates."""
START_BASE = 0.25
"""c in the same formula."""
START_POWER = 0.35
"""s in the same formula."""
TOP_DEGREE_SLACK = 8
"""The top degree is tried if that formula misses by less than this. A miss costs a quarter of the round after it."""
START_STRETCH = 2
"""In that formula no cell counts as wider than this many mean cells. Wider ones are left to local refinement."""
LARGE_MESH = 10_000
"""From this many flat cells on, errors are judged one degree higher and not two, which saves a third of the memory."""
SINGLE_STEP_DEGREE = 3
"""The highest degree that is judged so. Beyond it, one degree gains too little at a corner to extrapolate from."""
CORNER_EXPONENT = 1e-3
"""A vertex is a singular corner if its exponent is this far from a whole number."""
CORNER_DEGREE = 4
"""The highest first degree on a surface with singular corners, where small cells pay before a higher degree does."""
SINGULAR_RATE = 0.2
"""A cell is ruled by its singular corner if its contraction rate is above this share of the rate that one implies."""
FASTEST_CONTRACTION = 1e-6
"""A smaller contraction rate is chance, and is not extrapolated."""
ORDER_LOSS = 0.25
"""Quartering a smooth cell is predicted to divide its error by 4^(p - this), a little short of the asymptotic 4^p."""
MAX_SPLITS = 2
"""The most times in one round that a cell is quartered. Predictions reach no further."""
MAX_GRADES = 12
"""The most times in one round that a cell is halved towards a corner."""
SHORTEST_SIDE = 1e-10
"""No side is cut below this share of the coordinates, whose rounding would spoil the cells' shape."""
RIVAL_COST = 3
"""A plan that looks this many times dearer than the cheapest is dropped before its mesh is made."""
