"""Checked surfaces as NumPy arrays: the step between a file and a Firedrake mesh."""
