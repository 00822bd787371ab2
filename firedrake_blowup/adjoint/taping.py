"""What pyadjoint is told of the results that this package computes outside UFL.

pyadjoint takes whatever it has not seen computed for a constant, and so gives it the derivative 0. While annotation
is on, a result is therefore either recorded with its derivatives, as an :class:`Operation`, or refused.
No result here can be differentiated by the mesh or the metric. The tape holds that dependence too, and refuses
when a derivative or a replay reaches it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, DirichletBC, Function, FunctionSpace, MeshGeometry
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape, stop_annotating

from ..internals import as_checkpoint, given_value
from ..mesh.source import Snapshot, data_in


class Operation:
    """A map from some Functions or Cofunctions to new Functions, with its first derivatives.

    The methods run with annotation off, and must not change their arguments.
    """

    name: str
    """The public call, for messages."""
    linear: bool = False
    """Whether the map is linear. Only then can a Hessian pass through it."""

    def evaluate(self, inputs: Sequence[Function]) -> list[Function]:
        """The outputs."""
        raise NotImplementedError

    def tangent(
        self, inputs: Sequence[Function], outputs: Sequence[Function], changes: Sequence[Function]
    ) -> list[Function]:
        """The changes of the outputs that go with some changes of the inputs, to first order."""
        return self.evaluate(changes)

    def adjoint(
        self, inputs: Sequence[Function], outputs: Sequence[Function], loads: Sequence[np.ndarray]
    ) -> list[np.ndarray | float]:
        """The transpose of :meth:`tangent`, from a functional's derivatives by the owned values of each output."""
        raise NotImplementedError


class MatrixProduct(Operation):
    """The linear map A_1 A_2 ... x, from one Function or Cofunction x to a Function of the space V."""

    linear = True

    def __init__(self, name: str, V: WithGeometry, matrices: Sequence[PETSc.Mat]) -> None:
        self.name = name
        self.V = V
        self.matrices = matrices

    def evaluate(self, inputs: Sequence[Function]) -> list[Function]:
        values = inputs[0].dat.data_ro
        for matrix in reversed(self.matrices):
            values = product(matrix, values)
        return [function_with(self.V, values)]

    def adjoint(
        self, inputs: Sequence[Function], outputs: Sequence[Function], loads: Sequence[np.ndarray]
    ) -> list[np.ndarray | float]:
        (values,) = loads
        for matrix in self.matrices:
            values = product(matrix, values, transposed=True)
        return [values]


def run(operation: Operation, inputs: Sequence[Function], fixed: Sequence[Snapshot]) -> list[Function]:
    """Evaluate an operation, and record it if annotation is on.

    :arg fixed: the mesh, and other data that the outputs depend on but cannot be differentiated by.
    :returns: the operation's outputs.
    """
    with stop_annotating():
        outputs = operation.evaluate(inputs)
    record(operation, inputs, fixed, outputs)
    return outputs


def record(
    operation: Operation, inputs: Sequence[Function], fixed: Sequence[Snapshot], outputs: Sequence[Function]
) -> None:
    """Record, if annotation is on, an operation whose outputs are known. The other arguments are those of `run`."""
    if annotate_tape():
        _OperationBlock(operation, inputs, fixed).record(outputs)


def depends_on(snapshot: Snapshot, result: Function, name: str) -> None:
    """Record, if annotation is on, that a result was computed from the mesh and the metric.

    Call this again if the result is then changed through its array.

    :arg name: what the result is, for the message that refuses a derivative by those.
    """
    if annotate_tape():
        block = _FixedBlock(name, [snapshot])
        if not isinstance(result, GeometricData):  # which never changes
            block.value = function_with(result.function_space(), result.dat.data_ro)
        block.record([result])


class GeometricData(Function):
    """Numbers that were computed from the mesh and the metric, in a way that UFL cannot differentiate."""

    snapshot: Snapshot | None = None
    """What they were computed from. The copies on pyadjoint's tape have none."""

    def _ad_will_add_as_dependency(self) -> None:
        """pyadjoint's call when a form with these data is recorded, which may be long after they were computed."""
        if self.snapshot is not None:
            depends_on(self.snapshot, self, "the curvature of a Connection")
        super()._ad_will_add_as_dependency()


def refuse_on_tape(name: str, *arguments: Any) -> None:
    """Refuse a call with no derivative if annotation is on and a Function is among its arguments.

    :arg name: the public call.
    :arg arguments: anything. UFL expressions, forms, boundary conditions, lists and dictionaries are looked into.
    :raises NotImplementedError: in that case.
    """
    if annotate_tape() and _has_function(arguments):
        raise NotImplementedError(
            f"pyadjoint cannot differentiate {name} by the Functions that it is given. If the functional does not "
            "depend on the control through this call, make it inside `with stop_annotating():`"
        )


def _has_function(value: Any) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return any(map(_has_function, value))
    if isinstance(value, DirichletBC):
        return _has_function(given_value(value))
    if isinstance(value, ufl.BaseForm):
        return bool(value.coefficients())
    return any(isinstance(item, Function) for item in data_in(value))


def is_variable(scalar: Any) -> bool:
    """Whether annotation is on, and a control could change a number or a UFL expression."""
    return annotate_tape() and (isinstance(scalar, AdjFloat) or _has_function(scalar))


def number(scalar: Any, name: str) -> float:
    """The present value of a number, or of an expression of Constants and of Functions in the space ``R``.

    :raises ValueError: if it varies in space.
    """
    if not isinstance(scalar, ufl.core.expr.Expr):
        return float(scalar)
    reals = [item for item in data_in(scalar) if isinstance(item, Function) and item.ufl_element().family() == "Real"]
    scalar = ufl.replace(scalar, {item: float(item) for item in reals})
    if scalar.ufl_shape or ufl.domain.extract_domains(scalar):
        raise ValueError(f"{name} must be one number: a float, a Constant or a Function in the space R")
    return float(scalar)


def real_function(scalar: Any, mesh: MeshGeometry) -> Function:
    """A variable scalar as a Function in the space ``R``, by a step that the tape holds."""
    R = FunctionSpace(mesh, "R", 0)
    if isinstance(scalar, AdjFloat | Function):
        return Function(R).assign(scalar)
    formula = _Formula(with_constants_frozen(scalar), R)
    return run(formula, formula.functions, [])[0]


class _Formula(Operation):
    """A UFL formula of Functions in ``R``. The adjoint of Firedrake's interpolation counts it once for each cell."""

    name = "a formula of Functions in R"

    def __init__(self, formula: ufl.core.expr.Expr, R: WithGeometry) -> None:
        self.formula = formula
        self.R = R
        self.functions = [item for item in data_in(formula) if isinstance(item, Function)]

    def _slopes(self, inputs: Sequence[Function]) -> np.ndarray:
        variables = [ufl.variable(Constant(float(item))) for item in inputs]
        formula = ufl.replace(self.formula, dict(zip(self.functions, variables)))
        return np.array([ufl.diff(formula, variable)(()) for variable in variables], dtype=float)

    def evaluate(self, inputs: Sequence[Function]) -> list[Function]:
        return [function_with(self.R, number(ufl.replace(self.formula, dict(zip(self.functions, inputs))), self.name))]

    def tangent(
        self, inputs: Sequence[Function], outputs: Sequence[Function], changes: Sequence[Function]
    ) -> list[Function]:
        return [function_with(self.R, self._slopes(inputs) @ [float(change) for change in changes])]

    def adjoint(
        self, inputs: Sequence[Function], outputs: Sequence[Function], loads: Sequence[np.ndarray]
    ) -> list[np.ndarray | float]:
        return list(self._slopes(inputs) * loads[0])


def with_constants_frozen(expression: Any) -> Any:
    """An expression or a form to put on the tape, with a copy of each Constant.

    Firedrake's tape does not restore Constants, so a replay would otherwise read the last time at every step.
    """
    if not annotate_tape():
        return expression
    parts = [part.integrand() for part in expression.integrals()] if isinstance(expression, ufl.Form) else [expression]
    constants = [item for item in data_in(*parts) if isinstance(item, Constant)]
    return ufl.replace(expression, {item: Constant(item.values().reshape(item.ufl_shape)) for item in constants})


def function_with(V: WithGeometry, owned: np.ndarray | float) -> Function:
    """The Function of a space, or the Cofunction of a dual one, with these owned values."""
    result = Function(V)
    result.dat.data_wo[...] = np.reshape(owned, result.dat.data_ro.shape)
    return result


def product(A: PETSc.Mat, x: np.ndarray, transposed: bool = False) -> np.ndarray:
    """A matrix, or its transpose, times the owned entries of a vector."""
    source, target = A.createVecs()[:: -1 if transposed else 1]
    source.array[:] = x.ravel()
    (A.multTranspose if transposed else A.mult)(source, target)
    result = target.array_r.copy()
    source.destroy()
    target.destroy()
    return result


class _FixedBlock(Block):
    """Outputs that depend on a mesh and on other data, and hold only while those stay as they are."""

    value: Function | None = None
    """A copy of the output, for a checkpoint schedule that has dropped the tape's own."""

    def __init__(self, name: str, fixed: Sequence[Snapshot], inputs: Sequence[Function] = ()) -> None:
        super().__init__()
        self.name = name
        self.fixed = fixed
        self.input_count = len(inputs)
        functions = [item for snapshot in fixed for item in snapshot.data if isinstance(item, Function)]
        for item in (*inputs, *(snapshot.mesh for snapshot in fixed), *functions):
            self.add_dependency(item)

    def __str__(self) -> str:
        return self.name

    def record(self, outputs: Sequence[Function]) -> None:
        get_working_tape().add_block(self)
        for output in outputs:
            self.add_output(output.create_block_variable())

    def _check_fixed(self, changed: bool = False) -> None:
        """Refuse if the mesh or the other fixed data depend on a control, or have ``changed`` in a replay."""
        fixed = self.get_dependencies()[self.input_count :]
        if changed or any(variable.is_control_dependent for variable in fixed):
            raise NotImplementedError(
                f"pyadjoint cannot follow {self.name} through a change of the mesh, the metric or the Coriolis "
                "parameter. Take differences, or for eigenvalues Spectrum.shape_gradients"
            )

    def prepare_recompute_component(self, inputs: list, relevant_outputs: list) -> Any:
        saved = {id(variable.output): value for variable, value in zip(self.get_dependencies(), inputs)}
        self._check_fixed(any(snapshot.changed(saved) for snapshot in self.fixed))

    def recompute_component(self, inputs: list, block_variable: Any, idx: int, prepared: Any) -> Any:
        if block_variable.checkpoint is not None or self.value is None:
            return None  # which leaves the output as it is
        return as_checkpoint(self.value.copy(deepcopy=True))

    def evaluate_adj(self, markings: bool = False) -> None:
        if any(output.adj_value is not None for output in self.get_outputs()):
            self._check_fixed()

    def evaluate_tlm(self, markings: bool = False) -> None:
        self._check_fixed(any(item.tlm_value is not None for item in self.get_dependencies()[self.input_count :]))

    def evaluate_hessian(self, markings: bool = False) -> None:
        _FixedBlock.evaluate_adj(self)


class _OperationBlock(_FixedBlock):
    """An :class:`Operation` on the tape. Its inputs are the first dependencies."""

    def __init__(self, operation: Operation, inputs: Sequence[Function], fixed: Sequence[Snapshot]) -> None:
        super().__init__(operation.name, fixed, inputs)
        self.operation = operation

    def _state(self) -> tuple[list[Function], list[Function]]:
        """The inputs and the outputs at the point where the tape was last evaluated."""
        inputs = [variable.saved_output for variable in self.get_dependencies()][: self.input_count]
        return inputs, [variable.saved_output for variable in self.get_outputs()]

    def prepare_recompute_component(self, inputs: list, relevant_outputs: list) -> list[Function]:
        super().prepare_recompute_component(inputs, relevant_outputs)
        return self.operation.evaluate(inputs[: self.input_count])

    def recompute_component(self, inputs: list, block_variable: Any, idx: int, prepared: list[Function]) -> Any:
        return as_checkpoint(prepared[idx])

    @stop_annotating()
    def evaluate_tlm(self, markings: bool = False) -> None:
        super().evaluate_tlm()
        variables = self.get_dependencies()[: self.input_count]
        if all(variable.tlm_value is None for variable in variables):
            return
        changes = [
            Function(variable.output.function_space()) if variable.tlm_value is None else variable.tlm_value
            for variable in variables
        ]
        for output, change in zip(self.get_outputs(), self.operation.tangent(*self._state(), changes)):
            output.add_tlm_output(change)

    def evaluate_adj(self, markings: bool = False) -> None:
        super().evaluate_adj()
        for variable, derivative in self._pulled_back([output.adj_value for output in self.get_outputs()], markings):
            variable.add_adj_output(derivative)

    def evaluate_hessian(self, markings: bool = False) -> None:
        super().evaluate_hessian()
        loads = [output.hessian_value for output in self.get_outputs()]
        reached = any(output.adj_value is not None for output in self.get_outputs())
        varied = any(variable.tlm_value is not None for variable in self.get_dependencies())
        if reached and varied and not self.operation.linear:
            raise NotImplementedError(f"{self.name} has no second derivative here, where it is not linear")
        for variable, derivative in self._pulled_back(loads, markings):
            variable.add_hessian_output(derivative)

    @stop_annotating()
    def _pulled_back(self, loads: list, markings: bool) -> list[tuple[Any, Function]]:
        """Each input that a control reaches, with the adjoint's value there. A load of None is 0."""
        variables = self.get_dependencies()[: self.input_count]
        wanted = [i for i, variable in enumerate(variables) if variable.is_control_dependent or not markings]
        if not wanted or all(load is None for load in loads):
            return []
        inputs, outputs = self._state()
        owned = [0 * output.dat.data_ro if load is None else load.dat.data_ro for load, output in zip(loads, outputs)]
        derivatives = self.operation.adjoint(inputs, outputs, owned)
        return [(variables[i], function_with(inputs[i].function_space().dual(), derivatives[i])) for i in wanted]
