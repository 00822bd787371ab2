"""In: the name of a built-in surface. Out: its ``Surface``."""
