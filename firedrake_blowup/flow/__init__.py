"""In: a mesh, forces and boundary conditions. Out: incompressible flows on it."""
