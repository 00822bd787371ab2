"""In: vectors that were measured on a surface. Out: their field, smoothed or split, and arrays again."""
