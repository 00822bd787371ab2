"""In: flat triangles. Out: what they stand for: a CAD part with its creases, or samples of a smooth surface."""
