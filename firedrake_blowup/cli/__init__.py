"""In: the words of a ``blowup`` command. Out: tables, JSON and files. Parsing them imports no Firedrake."""
