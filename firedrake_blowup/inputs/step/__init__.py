"""In: a CAD model. Out: ``Polygons``, curved triangles of so high a degree that they stand for its faces."""
