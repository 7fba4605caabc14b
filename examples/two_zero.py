"""All 15 Majorana textures with two zeros, in both orderings, against NuFIT 6.1.

The charged leptons are diagonal. Three phases can be absorbed into the lepton fields, which
leaves four moduli and one phase. `fit_each` compiles once for all textures of an ordering.
A texture counts as allowed at 3 sigma if its chi^2 is below 9.
"""

import jax.numpy as jnp
import numpy as np
from scipy.linalg import null_space

import diagon_jax as dj

# The vanishing entries of each texture, with "m" for the muon and "t" for the tau.
ZEROS = {
    "A1": ("ee", "em"),
    "A2": ("ee", "et"),
    "B1": ("mm", "et"),
    "B2": ("tt", "em"),
    "B3": ("mm", "em"),
    "B4": ("tt", "et"),
    "C": ("mm", "tt"),
    "D1": ("mm", "mt"),
    "D2": ("tt", "mt"),
    "E1": ("ee", "mm"),
    "E2": ("ee", "tt"),
    "E3": ("ee", "mt"),
    "F1": ("em", "et"),
    "F2": ("em", "mt"),
    "F3": ("et", "mt"),
}
ENTRIES = {"ee": (0, 0), "mm": (1, 1), "tt": (2, 2), "em": (0, 1), "et": (0, 2), "mt": (1, 2)}
CHARGED = np.diag([0.000511, 0.1057, 1.777])
SPACE = {"size": dj.Matrix(dj.LogUniform(1e-5, 1), 4), "phase": dj.Phase()}  # eV
ALLOWED_CHI2 = 9


def entry_with_physical_phase(free_entries):
    """Return the number of an entry whose phase cannot be absorbed while the others stay real."""
    # Rephasing the fields by the angles a turns the entry (i, j) by a_i + a_j.
    turns = np.array([np.eye(3)[i] + np.eye(3)[j] for i, j in free_entries])
    # One combination of the four phases never changes. It is the null vector of that map.
    invariant = null_space(turns.T)[:, 0]
    return np.argmax(abs(invariant))


def places(name):
    """Return a matrix of 0 and 1 for each free entry. The first one carries the phase."""
    free_entries = [index for entry, index in ENTRIES.items() if entry not in ZEROS[name]]
    with_phase = free_entries.pop(entry_with_physical_phase(free_entries))
    matrices = np.zeros((4, 3, 3))
    for matrix, (i, j) in zip(matrices, [with_phase, *free_entries], strict=True):
        matrix[i, j] = 1
        matrix[j, i] = 1
    return matrices


def fit_textures(names, ordering, starts=256):
    def predict(p):
        phases = jnp.exp(1j * p["phase"] * np.array([1, 0, 0, 0]))
        entries = p["size"] * phases
        m_neutrino = (entries[:, None, None] * p["places"]).sum(0)
        return dj.lepton_observables(CHARGED, m_neutrino, ordering=ordering)

    data = dj.data.nufit(ordering, correlated=True)
    textures = [places(name) for name in names]
    return dj.fit_each(predict, SPACE, data, over={"places": textures}, starts=starts)


if __name__ == "__main__":
    print("texture  zeros  ordering      chi2  m_sum/eV")
    allowed = []
    for ordering in ("normal", "inverted"):
        for name, best in zip(ZEROS, fit_textures(ZEROS, ordering), strict=True):
            zeros = " ".join(ZEROS[name])
            m_sum = best.observables["m_sum"]
            note = "  at a limit of the range" if best.at_limit else ""
            print(f"{name:8} {zeros}  {ordering:8} {best.chi2:9.2f}  {m_sum:8.3f}{note}")
            if best.chi2 < ALLOWED_CHI2:
                allowed.append(f"{name} ({ordering})")
    print("Allowed at 3 sigma:", ", ".join(allowed))
