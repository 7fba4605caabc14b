"""All 15 Majorana textures with two zeros, in both orderings, against NuFIT 6.1.

The charged leptons are diagonal. Three phases can be absorbed into the lepton fields, which
leaves four moduli and one phase. A texture counts as allowed at 3 sigma if its chi^2 is below 9.
"""

import numpy as np

import diagon_jax as dj

# The usual name of each texture, by its vanishing entries; "m" is the muon and "t" the tau.
NAMES = {
    "ee em": "A1", "ee et": "A2", "et mm": "B1", "em tt": "B2", "em mm": "B3", "et tt": "B4",
    "mm tt": "C", "mm mt": "D1", "mt tt": "D2", "ee mm": "E1", "ee tt": "E2", "ee mt": "E3",
    "em et": "F1", "em mt": "F2", "et mt": "F3",
}  # fmt: skip
CHARGED = np.diag([0.000511, 0.1057, 1.777])
SIZE = dj.LogUniform(1e-5, 1)  # eV
TEXTURES = dj.textures({"neutrino": "symmetric"}, zeros=2, size=SIZE, relabel=False)
ALLOWED_CHI2 = 9


def name_of(mask):
    return NAMES[" ".join("emt"[i] + "emt"[j] for i, j in np.argwhere(np.triu(~mask)))]


def fit_textures(names, ordering, starts=256):
    def predict(p):
        return dj.lepton_observables(CHARGED, p["neutrino"], ordering=ordering)

    all_names = [name_of(mask) for mask in TEXTURES.masks["neutrino"]]
    chosen = TEXTURES[[all_names.index(name) for name in names]]
    data = dj.data.nufit(ordering, correlated=True)
    return dj.fit_each(predict, {}, data, over=chosen, starts=starts)


if __name__ == "__main__":
    print("texture  pattern      ordering      chi2  m_sum/eV")
    allowed = []
    for ordering in ("normal", "inverted"):
        table = fit_textures(NAMES.values(), ordering).to_table()
        for name, row in zip(NAMES.values(), table.to_pylist(), strict=True):
            print(
                f"{name:8} {row['neutrino']}  {ordering:8} {row['chi2']:9.2f}  {row['m_sum']:8.3f}"
            )
            if row["chi2"] < ALLOWED_CHI2:
                allowed.append(f"{name} ({ordering})")
    print("Allowed at 3 sigma:", ", ".join(allowed))
