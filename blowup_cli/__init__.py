"""The ``blowup`` command. It is a package of its own so that it can start without Firedrake."""
