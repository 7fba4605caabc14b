"""Diagonalise fermion mass matrices in JAX. The names here are the public ones."""

from diagon_jax import data, modular, plot
from diagon_jax import former_names as _former_names
from diagon_jax.bayesian.posterior import posterior
from diagon_jax.bayesian.result import Posterior, load_posterior
from diagon_jax.fitting.fit import fit
from diagon_jax.fitting.result import FitResult, load_fit
from diagon_jax.flavour.construction import (
    ckm_from_gamma,
    ckm_from_wolfenstein,
    dirac_matrix,
    majorana_matrix,
    mixing_matrix,
)
from diagon_jax.flavour.mixing import ckm, non_unitarity, pmns
from diagon_jax.flavour.observables import lepton_observables, quark_observables
from diagon_jax.flavour.parameters import ckm_parameters, mixing_parameters
from diagon_jax.flavour.seesaw import casas_ibarra, seesaw_light, seesaw_matrix
from diagon_jax.heavy_neutrinos.leptogenesis import leptogenesis
from diagon_jax.heavy_neutrinos.radiative_decays import radiative_decays
from diagon_jax.linalg.decompositions import (
    adj,
    diagonalize,
    diagonalize_hermitian,
    diagonalize_symmetric,
    masses,
)
from diagon_jax.linalg.diagnosis import diagnose
from diagon_jax.linalg.kinds import Biunitary, Hermitian, Takagi
from diagon_jax.linalg.matrix_functions import matrix_function
from diagon_jax.linalg.ortho import ortho
from diagon_jax.model.density import LogDensity
from diagon_jax.model.measurements.curves import Chi2Curve
from diagon_jax.model.measurements.datasets import Dataset
from diagon_jax.model.measurements.formulas import Asymmetric, Correlated, Gaussian, UpperLimit
from diagon_jax.model.measurements.surfaces import Chi2Surface
from diagon_jax.model.parameters.constants import Fixed
from diagon_jax.model.parameters.continuous import Complex, LogUniform, Phase, Uniform
from diagon_jax.model.parameters.discrete import Choice, Integer
from diagon_jax.model.parameters.fundamental_domain import FundamentalDomain
from diagon_jax.model.parameters.matrix import Matrix
from diagon_jax.model.parameters.priors import LogNormal, Normal
from diagon_jax.readers.matrices import read_matrices
from diagon_jax.readers.nufit import read_nufit
from diagon_jax.running.couplings import Couplings, Susy
from diagon_jax.running.observables import yukawa_observables
from diagon_jax.running.run import run
from diagon_jax.scanning.points import Grid
from diagon_jax.scanning.result import ScanResult, load_scan
from diagon_jax.scanning.scan import scan
from diagon_jax.surveys.fit_each import fit_each
from diagon_jax.surveys.scan_each import scan_each
from diagon_jax.surveys.storage import load_survey
from diagon_jax.surveys.textures import textures
from diagon_jax.version import __version__ as __version__

_former_names.register()

__all__ = [
    "Asymmetric",
    "Biunitary",
    "Chi2Curve",
    "Chi2Surface",
    "Choice",
    "Complex",
    "Correlated",
    "Couplings",
    "Dataset",
    "FitResult",
    "Fixed",
    "FundamentalDomain",
    "Gaussian",
    "Grid",
    "Hermitian",
    "Integer",
    "LogDensity",
    "LogNormal",
    "LogUniform",
    "Matrix",
    "Normal",
    "Phase",
    "Posterior",
    "ScanResult",
    "Susy",
    "Takagi",
    "Uniform",
    "UpperLimit",
    "adj",
    "casas_ibarra",
    "ckm",
    "ckm_from_gamma",
    "ckm_from_wolfenstein",
    "ckm_parameters",
    "data",
    "diagnose",
    "diagonalize",
    "diagonalize_hermitian",
    "diagonalize_symmetric",
    "dirac_matrix",
    "fit",
    "fit_each",
    "leptogenesis",
    "lepton_observables",
    "load_fit",
    "load_posterior",
    "load_scan",
    "load_survey",
    "majorana_matrix",
    "masses",
    "matrix_function",
    "mixing_matrix",
    "mixing_parameters",
    "modular",
    "non_unitarity",
    "ortho",
    "plot",
    "pmns",
    "posterior",
    "quark_observables",
    "radiative_decays",
    "read_matrices",
    "read_nufit",
    "run",
    "scan",
    "scan_each",
    "seesaw_light",
    "seesaw_matrix",
    "textures",
    "yukawa_observables",
]
