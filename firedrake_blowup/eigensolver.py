def lowest_eigenpairs(): pass
