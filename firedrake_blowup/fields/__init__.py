"""In: an operator or a mesh. Out: direction fields, transported vectors and Killing fields."""
