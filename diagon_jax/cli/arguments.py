"""The options of the `diagon` command."""

import argparse
import re

from diagon_jax.cli import commands, selftest
from diagon_jax.flavour.conventions import CONVENTIONS, ORDERINGS
from diagon_jax.readers.options import FILLS, LAYOUTS
from diagon_jax.version import __version__

_FILES = (
    "A file may be .npy, .npz, .mat, .xlsx, JSON, SLHA, a table, or a printed matrix. "
    "FILE:NAME picks one array or block, as in spectrum.slha:YU."
)


def _shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\(?(\d+) ?[x,] ?(\d+)\)?", text)):
        raise argparse.ArgumentTypeError("write the rows and columns as 3x2")
    return int(match[1]), int(match[2])


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="diagon", description="Diagonalise fermion mass matrices.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"diagon_jax {__version__}")
    choices = top.add_subparsers(required=True, metavar="COMMAND")

    shared = argparse.ArgumentParser(add_help=False)
    add = shared.add_argument
    add(
        "--scale",
        type=float,
        metavar="Q",
        help="the scale of SLHA blocks that are given at several",
    )
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, . or , if a file leaves it open",
    )
    add("--shape", type=_shape, metavar="RxC", help="of a table or block that is not square")
    add("--fill", choices=FILLS, help="how to complete a matrix of which one triangle is given")
    add(
        "--layout",
        choices=LAYOUTS,
        help="rows of the matrix, entries as 'i j value', or pairs of real and imaginary parts",
    )
    add("--backend", choices=("auto", "native", "portable"), default="auto")
    add("--json", action="store_true", help="print JSON")
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="also save, as .npz, .json, or Mathematica's .m or .wl",
    )
    add("--force", action="store_true", help="let --output replace a file")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return choices.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=_FILES,
            parents=[shared],
            allow_abbrev=False,
        )

    diagonalize = command("diagonalize", "print masses, unitary matrices and the residual")
    diagonalize.set_defaults(run=commands.diagonalize)
    add = diagonalize.add_argument
    add("file", metavar="FILE")
    add("--kind", choices=tuple(commands.KINDS), default="biunitary", help="default: biunitary")
    add("--block", "--name", dest="name", metavar="NAME", help="the same as FILE:NAME")

    observables = command("observables", "print quark or lepton masses, angles and phases")
    observables.set_defaults(run=commands.observables)
    add = observables.add_argument
    for sector in ("up", "down", "charged", "neutrino"):
        add(f"--{sector}", metavar="FILE", help=f"the {sector} mass or Yukawa matrix")
    add(
        "--convention",
        choices=CONVENTIONS,
        help="default: LR, or RL for the files of SARAH's SPheno",
    )
    add("--ordering", choices=ORDERINGS, default="normal", help="default: normal")
    add("--sterile", action="store_true", help="tell extra neutrinos by their mixing, not mass")
    add("--unit", choices=("eV", "GeV"), help="of the neutrino matrix, for --sterile; default: eV")
    add("--doublets", type=int, default=3, metavar="K", help="among the quarks; default: 3")
    add("--dirac", action="store_true", help="the neutrinos are Dirac, not Majorana")

    choices.add_parser("info", help="print versions, devices and the back end").set_defaults(
        run=commands.info
    )
    choices.add_parser(
        "selftest", help="check and time every back end on every device"
    ).set_defaults(run=selftest.selftest)
    return top
