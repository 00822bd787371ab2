"""The arguments of each command. Parsing them imports neither Firedrake nor FIAT."""

from argparse import ArgumentParser

from . import basis, cohomology, decompose, eigs, field, info


def parser() -> ArgumentParser:
    root = ArgumentParser(prog="blowup", description="Blow-up Whitney forms, and vector spectra of surfaces.")
    commands = root.add_subparsers(dest="command", required=True)
    for command in (eigs, field, decompose, info, cohomology, basis):
        command.add_command(commands)
    return root
