"""In: a flat ``Surface``. Out: the smooth one through its vertices, with the errors of that fit."""
