"""The geometry in which a computed field is measured."""

from firedrake import Function

from ..adjoint.taping import depends_on
from ..mesh.geometry import CellGeometry
from ..mesh.metric_geometry import geometry_of


def measured_by(geometry: CellGeometry, field: Function) -> Function:
    """Record a field's metric, which files and pictures need for its lengths and its n directions.

    The record is kept on the field's function space, so copies and other Functions of that space share it.
    pyadjoint is told that the field depends on the mesh and the metric.
    """
    depends_on(geometry.snapshot, field, "a field that was computed in NumPy")
    if geometry.metric is not None:
        field.function_space().blowup_geometry = geometry
    return field


def geometry_of_field(field: Function) -> CellGeometry:
    """The geometry that :func:`measured_by` recorded for a field, or else that of its mesh."""
    V = field.function_space()
    recorded = getattr(V, "blowup_geometry", None)
    if recorded is None:
        return geometry_of(V.mesh())
    return geometry_of(V.mesh(), recorded.metric, V.ufl_element().degree()) if recorded.snapshot.moved() else recorded
