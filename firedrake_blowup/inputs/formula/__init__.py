"""In: a user's function. Out: a ``Surface`` whose cells follow it."""
