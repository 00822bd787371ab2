"""Blow-up finite elements in Firedrake, and the Bochner Laplacian of surfaces."""

from .bochner.operator import BochnerLaplacian
from .bochner.spectrum import Spectrum
from .complex.cochains import BlowupComplex
from .eigenpairs import bochner_eigenpairs
from .errors import SpectrumError, SurfaceError
from .fields.direction_fields import DirectionField, Singularity, smoothest_field
from .fields.killing import KillingFields, killing_fields
from .fields.nematics import nematic_defects
from .fields.transport import parallel_transport
from .flow.preconditioners import TangentPC
from .flow.surface_flow import SurfaceFlow
from .internals import (
    enable_checkpoints,
    installation,  # noqa: F401
)
from .measured.arrays import FieldArrays, ScalarArrays, field_arrays, field_from_arrays
from .measured.helmholtz import HelmholtzDecomposition, helmholtz_decomposition
from .measured.smoothing import smooth_field
from .mesh.defined import level_set_mesh, parametric_mesh
from .mesh.grading import graded_mesh
from .mesh.hierarchy import surface_hierarchy
from .mesh.intrinsic import intrinsic_mesh
from .mesh.loading import builtin_mesh, load_surface, surface_mesh, volume_mesh
from .mesh.orientation import orient
from .mesh.own_metric import metric_of
from .mesh.source import surface_of
from .output.field_files import write_fields
from .output.pictures import plot_fields
from .output.time_series import TimeSeries
from .spaces.connection import Connection
from .spaces.curvature import GaussCurvature, gauss_curvature
from .spaces.glued_space import GluedSpace
from .spaces.guards import enable_guards
from .spaces.measure import blowup_dx
from .spaces.riemann import RiemannCurvature, riemann_curvature
from .spaces.scalar_space import ScalarSpace
from .spaces.slip import SlipBC
from .spaces.tangent_space import TangentSpace

__all__ = [
    "BlowupComplex",
    "BochnerLaplacian",
    "Connection",
    "DirectionField",
    "FieldArrays",
    "GaussCurvature",
    "GluedSpace",
    "HelmholtzDecomposition",
    "KillingFields",
    "RiemannCurvature",
    "ScalarArrays",
    "ScalarSpace",
    "Singularity",
    "SlipBC",
    "Spectrum",
    "SpectrumError",
    "SurfaceError",
    "SurfaceFlow",
    "TangentPC",
    "TangentSpace",
    "TimeSeries",
    "blowup_dx",
    "bochner_eigenpairs",
    "builtin_mesh",
    "field_arrays",
    "field_from_arrays",
    "gauss_curvature",
    "graded_mesh",
    "helmholtz_decomposition",
    "intrinsic_mesh",
    "killing_fields",
    "level_set_mesh",
    "load_surface",
    "metric_of",
    "nematic_defects",
    "orient",
    "parallel_transport",
    "parametric_mesh",
    "plot_fields",
    "riemann_curvature",
    "smooth_field",
    "smoothest_field",
    "surface_hierarchy",
    "surface_mesh",
    "surface_of",
    "volume_mesh",
    "write_fields",
]

enable_checkpoints()
enable_guards()
