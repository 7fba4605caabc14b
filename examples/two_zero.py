"""All 15 Majorana textures with two zeros, in both orderings, against NuFIT 6.1.

The charged leptons are diagonal. Three phases can be absorbed into the lepton fields, which
leaves four moduli and one phase. `fit_each` compiles once for all textures of an ordering.
A texture counts as allowed at 3 sigma if its chi^2 is below 9.
"""

import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

ZEROS = {
    **{"A1": "ee em", "A2": "ee et", "B1": "mm et", "B2": "tt em", "B3": "mm em", "B4": "tt et"},
    **{"C": "mm tt", "D1": "mm mt", "D2": "tt mt", "E1": "ee mm", "E2": "ee tt", "E3": "ee mt"},
    **{"F1": "em et", "F2": "em mt", "F3": "et mt"},
}
ENTRIES = {"ee": (0, 0), "mm": (1, 1), "tt": (2, 2), "em": (0, 1), "et": (0, 2), "mt": (1, 2)}
CHARGED = np.diag([0.000511, 0.1057, 1.777])
SPACE = {"size": dj.Matrix(dj.LogUniform(1e-5, 1), 4), "phase": dj.Phase()}  # eV


def places(name):
    """A matrix of 0 and 1 for each free entry. The first one carries the phase."""
    free = [at for entry, at in ENTRIES.items() if entry not in ZEROS[name].split()]
    # The phase must sit on an entry that a rephasing of the fields cannot reach alone.
    charges = np.array([np.eye(3)[i] + np.eye(3)[j] for i, j in free])
    free.insert(0, free.pop(np.argmax(abs(np.linalg.svd(charges.T)[2][-1]))))
    matrices = np.zeros((4, 3, 3))
    for k, (i, j) in enumerate(free):
        matrices[k, i, j] = matrices[k, j, i] = 1
    return matrices


def fit_textures(names, ordering, starts=256):
    def predict(p):
        entries = p["size"] * jnp.exp(1j * p["phase"] * np.array([1, 0, 0, 0]))
        m = (entries[:, None, None] * p["places"]).sum(0)
        return dj.lepton_observables(CHARGED, m, ordering=ordering)

    data = dj.data.nufit(ordering, correlated=True)
    return dj.fit_each(predict, SPACE, data, {"places": [*map(places, names)]}, starts=starts)


if __name__ == "__main__":
    print("texture  zeros  ordering      chi2  m_sum/eV")
    allowed = {}
    for ordering in ("normal", "inverted"):
        for name, best in zip(ZEROS, fit_textures(ZEROS, ordering), strict=True):
            note = "  at a limit of the range" if best.at_limit else ""
            numbers = f"{best.chi2:9.2f}  {best.observables['m_sum']:8.3f}"
            print(f"{name:8} {ZEROS[name]}  {ordering:8} {numbers}{note}", flush=True)
            if best.chi2 < 9:
                allowed.setdefault(name, []).append(ordering)
    print("Allowed at 3 sigma:", ", ".join(f"{k} ({' and '.join(v)})" for k, v in allowed.items()))
