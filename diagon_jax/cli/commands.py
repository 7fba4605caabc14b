"""What each subcommand does."""

import importlib.metadata
import platform
from argparse import Namespace
from collections.abc import Callable

import jax
import numpy as np

from diagon_jax.cli import output
from diagon_jax.cli.files import convention_of, read_argument, stated_mixing
from diagon_jax.common.types import AnyArray
from diagon_jax.flavour.construction import dirac_matrix, majorana_matrix
from diagon_jax.flavour.observables import lepton_observables, quark_observables
from diagon_jax.flavour.parameters import ckm_parameters, mixing_parameters
from diagon_jax.linalg import decompositions, native
from diagon_jax.linalg.cuda import choice, nvrtc
from diagon_jax.linalg.diagnosis import diagnose
from diagon_jax.linalg.kinds import Biunitary, Hermitian, Takagi
from diagon_jax.readers.formats import slha
from diagon_jax.readers.matrices import FileContent
from diagon_jax.version import __version__

KINDS: dict[str, tuple[Callable[..., Biunitary | Takagi | Hermitian], str]] = {
    "biunitary": (
        decompositions.diagonalize,
        "u1 @ m @ adj(u2)",
    ),
    "symmetric": (decompositions.diagonalize_symmetric, "u @ m @ u.T"),
    "hermitian": (decompositions.diagonalize_hermitian, "u @ m @ adj(u)"),
}


# An entry may differ from its mirror by what printing loses, and by rounding beside the largest.
PRINTED_DIGITS = 1e-4
ROUNDING = 1e-14


def _require(kind: str, m: np.ndarray, source: str, advice: str) -> None:
    """Entry by entry, so that a wrong Dirac block is seen beside a heavy Majorana one."""
    if m.shape[-1] != m.shape[-2]:
        raise ValueError(f"The matrix in {source} is not square, so not {kind}. {advice}")
    mirror = m.mT if kind == "symmetric" else m.mT.conj()
    with np.errstate(invalid="ignore", over="ignore"):
        allowed = PRINTED_DIGITS * abs(m) + PRINTED_DIGITS * abs(mirror)
        allowed += ROUNDING * abs(m).max((-2, -1), keepdims=True)
        wrong = np.argwhere(abs(m - mirror) > allowed)
    if len(wrong):
        *batch, i, j = wrong[0].tolist()
        which = f"Matrix {batch}" if batch else "The matrix"
        raise ValueError(
            f"{which} in {source} is not {kind}: row {i + 1}, column {j + 1} is "
            f"{m[*batch, i, j]:g}, and row {j + 1}, column {i + 1} is {m[*batch, j, i]:g}. {advice}"
        )


def _report_nan(values: np.ndarray) -> None:
    if failed := int(np.isnan(values).sum()):
        raise ValueError(
            f"{failed} of {values.size} results are NaN; remove NaN and Inf from the input."
        )


def diagonalize(options: Namespace) -> None:
    output.check_destination(options)
    kind = None if options.kind == "biunitary" else options.kind
    given = read_argument(options.file, options, options.name, kind)
    m = given.matrices
    if given.blocks:
        slha.warn_of_mixing(given.blocks, given.block, m)
    if options.kind != "biunitary":
        _require(options.kind, m, options.file, "Mend it, or use --kind biunitary.")
    function, relation = KINDS[options.kind]
    result = function(m, backend=options.backend)
    checks = diagnose(m, result)
    results = {"masses": result[0]} | dict(zip(result._fields[1:], result[1:], strict=True))
    results |= {"residual": checks.residual, "unitarity_defect": checks.unitarity_defect}
    output.deliver(results, m.shape[:-2], f"{options.kind}: {relation} = diag(masses)", options)
    output.show_inputs({options.file: m}, options)
    _report_nan(np.asarray(checks.residual))


def _quarks(up: FileContent, down: FileContent, options: Namespace) -> dict[str, AnyArray]:
    quarks = quark_observables(
        up.matrices,
        down.matrices,
        doublets=options.doublets,
        convention=options.convention,
        backend=options.backend,
    )
    v = stated_mixing("VCKM", [up, down], options)
    return {**quarks, **({} if v is None else ckm_parameters(v))}


def _leptons(
    charged: FileContent, neutrino: FileContent | None, options: Namespace
) -> dict[str, AnyArray]:
    u = stated_mixing("UPMNS", [charged, neutrino or charged], options)
    if neutrino is None or neutrino.block == "UPMNS":
        if u is None:
            raise ValueError("Give --neutrino, or diagonal Yukawas beside a block UPMNS.")
        masses = zip(("m_e", "m_mu", "m_tau"), abs(charged.matrices.diagonal()), strict=False)
        angles = mixing_parameters(u).items()
        return {**dict(masses), **{x if "alpha" in x else f"pmns_{x}": y for x, y in angles}}
    m = neutrino.matrices
    if u is not None and m.shape == (3, 3):
        build = dirac_matrix if options.dirac else majorana_matrix
        phases = np.exp(0.5j * np.angle(m.diagonal()))
        m = np.asarray(build(abs(m.diagonal()), u * phases, convention=options.convention))
    if not options.dirac:
        _require("symmetric", m, options.neutrino, "Mend it, or use --dirac.")
    leptons = lepton_observables(
        charged.matrices,
        m,
        ordering=options.ordering,
        majorana=not options.dirac,
        sterile=options.sterile,
        unit=options.unit,
        convention=options.convention,
        backend=options.backend,
    )
    return {**leptons}


def observables(options: Namespace) -> None:
    output.check_destination(options)
    kinds = {"up": None, "down": None, "charged": None, "neutrino": "symmetric"}
    contents = {
        name: read_argument(path, options, kind=None if options.dirac else kind)
        for name, kind in kinds.items()
        if (path := getattr(options, name)) is not None
    }
    if (
        not contents
        or ("up" in contents) != ("down" in contents)
        or ("neutrino" in contents and "charged" not in contents)
    ):
        raise ValueError("Give --up and --down, or --charged and --neutrino, or all four.")
    try:
        batch = np.broadcast_shapes(*(x.matrices.shape[:-2] for x in contents.values()))
    except ValueError:
        raise ValueError(
            "The files hold different numbers of matrices; give as many in each, or one."
        ) from None
    options.convention = convention_of(list(contents.values()), options)
    results: dict[str, AnyArray] = {}
    if "up" in contents:
        results |= _quarks(contents["up"], contents["down"], options)
    if "charged" in contents:
        results |= _leptons(contents["charged"], contents.get("neutrino"), options)
    results = {name: np.broadcast_to(value, batch) for name, value in results.items()}
    output.deliver(
        results,
        batch,
        f"convention {options.convention}; angles in radians, masses in the input's unit",
        options,
    )
    inputs = {f"--{name} {getattr(options, name)}": x.matrices for name, x in contents.items()}
    output.show_inputs(inputs, options)
    _report_nan(np.asarray(sum(results.values())))


def info(_: Namespace) -> None:
    library = native.load()
    try:
        compiler = "{}.{}".format(*nvrtc.version())
    except nvrtc.Unavailable:
        compiler = ""
    usable = jax.default_backend() == "cpu" or bool(compiler and choice.devices())
    lines = {
        "diagon_jax": __version__,
        "python": f"{platform.python_version()} on {platform.platform()}",
        **{name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax")},
        "devices": ", ".join(f"{d.device_kind}:{d.id}" for d in jax.devices()),
        "back end": "native" if usable and not library.problem else "portable",
        "instruction set": native.instruction_set() or "none",
        "available": ", ".join(library.instruction_sets) or native.missing_message(),
        "NVRTC": compiler or "not found",
        "CUDA driver": "found" if native.has_cuda_driver() else "not found",
    }
    print(*(f"{name:16} {value}" for name, value in lines.items()), sep="\n")
