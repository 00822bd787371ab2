"""Prints what some ordinary Firedrake scripts compute or raise. With an argument, it imports our package first."""

import hashlib
import inspect
import json
import sys
import tempfile

import numpy as np
from firedrake import *  # noqa: F403

if sys.argv[1:]:
    import firedrake_blowup  # noqa: F401

import firedrake as fd

SQUARE = fd.UnitSquareMesh(2, 2)
P1 = fd.FunctionSpace(SQUARE, "CG", 1)


def noise(V):
    f = fd.Function(V)
    f.dat.data[:] = np.random.default_rng(0).standard_normal(f.dat.data.shape)
    return f


def poisson():
    u, v, w = fd.TrialFunction(P1), fd.TestFunction(P1), fd.Function(P1)
    fd.solve(fd.inner(fd.grad(u), fd.grad(v)) * fd.dx == v * fd.dx, w, fd.homogenize(bc=[fd.DirichletBC(P1, 1, 1)]))
    return w.dat.data


def homogenize_of_nested_lists():
    return fd.homogenize([[fd.DirichletBC(P1, 1, 1)]])


def slate():
    return fd.assemble(fd.Tensor(fd.TestFunction(P1) * fd.dx)).dat.data


def interpolation_of_a_jump():
    jumps = noise(fd.FunctionSpace(SQUARE, "DG", 0))
    matrix = fd.assemble(fd.interpolate(fd.TrialFunction(jumps.function_space()), P1)).petscmat
    return np.append(fd.Function(P1).interpolate(jumps).dat.data, matrix[:, :])


def fluxes_on_a_sphere():
    sphere = fd.UnitOctahedralSphereMesh(0)
    sphere.init_cell_orientations(fd.SpatialCoordinate(sphere))
    u = noise(fd.FunctionSpace(sphere, "RT", 1))
    return fd.PointEvaluator(sphere, [(-0.2, 0.3, 0.5), (0.2, 0.3, 0.5), (0.5, -0.2, 0.3)]).evaluate(u)


def fluxes_with_no_orientation():
    return fd.Function(fd.FunctionSpace(fd.UnitOctahedralSphereMesh(0), "RT", 1)).interpolate(fd.Constant((1, 2, 3)))


def submesh():
    SQUARE.mark_entities(fd.Function(fd.FunctionSpace(SQUARE, "DG", 0)).assign(1), 9)
    return fd.Function(fd.FunctionSpace(fd.Submesh(SQUARE, 2, 9), "CG", 1)).assign(noise(P1)).dat.data


def multigrid():
    coarse, fine = (noise(fd.FunctionSpace(mesh, "CG", 1)) for mesh in fd.MeshHierarchy(fd.UnitSquareMesh(1, 1), 1))
    return np.append(fd.inject(fine, coarse).dat.data, fd.prolong(coarse=coarse, fine=fine).dat.data)


def supermesh_with_keywords():
    return fd.assemble_mixed_mass_matrix(V_A=P1 * P1, V_B=P1)


def checkpoints():
    with tempfile.TemporaryDirectory() as folder:
        with fd.CheckpointFile(f"{folder}/file.h5", "w") as file:
            file.save_mesh(mesh=(P1 * P1).mesh())
            file.save_function(noise(P1), name="f")
        with fd.CheckpointFile(f"{folder}/file.h5", "r") as file:
            names = []
            file.h5pyfile.visit(lambda name: names.append(name.count("/")))
            values = file.load_function(file.load_mesh(name=SQUARE.name), "f").dat.data
            return [*values, *sorted(names), len(file.h5pyfile.attrs)]


def outcome(script):
    try:
        return hashlib.sha256(np.array(script(), dtype=float).tobytes()).hexdigest()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def wrappers():
    """For each callable of the libraries that is ours, how many layers of it are."""

    def is_ours(f):
        return inspect.isfunction(f) and "_blowup/" in f.__code__.co_filename

    found = {}
    for name, module in list(sys.modules.items()):
        if name.split(".")[0] in ("firedrake", "tsfc", "finat", "pyop2", "ufl", "gem"):
            for owner in (module, *filter(inspect.isclass, list(vars(module).values()))):
                for key, f in list(vars(owner).items()):
                    layers = [f]
                    while inspect.isfunction(layers[-1]) and hasattr(layers[-1], "__wrapped__"):
                        layers.append(layers[-1].__wrapped__)
                    if (ours := sum(map(is_ours, layers))) and "_blowup" not in getattr(owner, "__module__", ""):
                        found[f"{owner.__name__}.{key}"] = ours
    return found


SCRIPTS = [
    *(poisson, homogenize_of_nested_lists, slate, interpolation_of_a_jump, fluxes_on_a_sphere),
    *(fluxes_with_no_orientation, submesh, multigrid, supermesh_with_keywords, checkpoints),
]
print(json.dumps({"outcomes": {script.__name__: outcome(script) for script in SCRIPTS}, "wrappers": wrappers()}))
