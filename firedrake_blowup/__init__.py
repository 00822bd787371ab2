"""Blow-up finite elements in Firedrake, and the Bochner Laplacian of surfaces."""
from .complex import BlowupComplex
from .errors import SpectrumError, SurfaceError
from .glued import GluedSpace, ScalarSpace
from .internals import enable_checkpoints
from .measure import blowup_dx
from .mesh import builtin_mesh, intrinsic_mesh, load_surface, surface_mesh, volume_mesh
from .tangent_space import TangentSpace

enable_checkpoints()
