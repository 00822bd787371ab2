"""Blow-up finite elements in Firedrake, and the Bochner Laplacian of surfaces."""

from .bochner import BochnerLaplacian, bochner_eigenpairs
from .complex import BlowupComplex
from .direction_fields import DirectionField, Singularity, smoothest_field
from .errors import SpectrumError, SurfaceError
from .export import write_fields
from .glued import GluedSpace
from .internals import enable_checkpoints
from .measure import blowup_dx
from .mesh import builtin_mesh, intrinsic_mesh, load_surface, surface_mesh, volume_mesh
from .plotting import plot_fields
from .scalar_space import ScalarSpace
from .spectrum import Spectrum
from .tangent_space import TangentSpace
from .transport import parallel_transport

__all__ = [
    "BlowupComplex",
    "BochnerLaplacian",
    "DirectionField",
    "GluedSpace",
    "ScalarSpace",
    "Singularity",
    "Spectrum",
    "SpectrumError",
    "SurfaceError",
    "TangentSpace",
    "blowup_dx",
    "bochner_eigenpairs",
    "builtin_mesh",
    "intrinsic_mesh",
    "load_surface",
    "parallel_transport",
    "plot_fields",
    "smoothest_field",
    "surface_mesh",
    "volume_mesh",
    "write_fields",
]

enable_checkpoints()
