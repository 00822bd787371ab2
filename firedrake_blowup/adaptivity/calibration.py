"""The constants of error control that rest on measurement or judgement, each with its reason.

Those of the estimates decide whether a reported error is true. Those of the search decide only what it costs.
"""

import numpy as np

# The discretisation error (estimator.py, local_estimator.py)

SAFETY = 3
"""The factor on the summed series of energy gains. The sum itself is 0.8 to 1.3 times the true error."""
LOCAL_SAFETY = 1.5
"""The factor on the local bound of what a degree gains. On scans, that bound is 0.85 to 3.3 times the true error."""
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

OPEN_SHARE = 1 / 3
"""Or this share of what the input leaves open, if that is more: a better solve would barely lower the total."""
GROWTH = 12
"""The default stops before a round that is not affordable and costs this many times its first. Degree 2 costs 11."""
MODES_PER_SOLVE = 20
"""Those bounds are for up to so many modes. More cost in proportion to their number."""
COSTLY_JUDGE = 100_000
"""From this many cells times modes on, a solve at a higher degree takes seconds, and the default spares it on scans."""
LOCAL_DEGREE = 3
"""It does so up to this degree. A scan that needs more has a few cells that are at fault, which refinement finds."""
MOST_ROUNDS = 8
"""It also stops after so many rounds."""
LOOSEST_TOLERANCE = 0.02
"""A larger tolerance is lowered to this, as the estimate rests on errors being small."""
LOOSEST_DEFAULT = 0.1
"""The same for the default on input that leaves much open, whose surface error then dwarfs that of the estimate."""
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

LARGE_MESH = 10_000
"""From this many flat cells on, errors are judged one degree higher and not two, which saves a third of the memory."""
SINGLE_STEP_DEGREE = 3
"""The highest degree that is judged so. Beyond it, one degree gains too little at a corner to extrapolate from."""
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
SIZE_SLACK = 1.1
"""A side may exceed a cell's new size by this factor, or rounding would decide whether an exact half is cut again."""
RIVAL_COST = 3
"""A plan that looks this many times dearer than the cheapest is dropped before its mesh is made."""
