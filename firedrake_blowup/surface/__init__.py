"""In: triangles and their shape. Out: a ``Surface``, its curvature models and its refinements, as NumPy arrays."""
