"""In: ``Polygons``. Out: a ``Surface`` on a manifold triangulation, with the way back to the source's numbering."""
