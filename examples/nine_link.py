"""All quark textures with nine Yukawa entries and one phase, fitted to 17 observables.

The data are those of Arkani-Hamed, Figueiredo, Hall and Manzari, arXiv:2607.27315, Table S2. The
paper finds that the phase of the viable fits clusters at multiples of 22.5 degrees.
docs/surveys.md sets its numbers beside ours.
"""

import numpy as np

import diagon_jax as dj

DEGREE = np.pi / 180
MEASURED = {
    "m_u": (7.04e-6, 0.15e-6), "m_c": (3.56e-3, 0.06e-3), "m_t": (0.967, 0.004),
    "m_d": (1.54e-5, 0.02e-5), "m_s": (3.06e-4, 0.04e-4), "m_b": (1.630e-2, 0.009e-2),
    "V_us": (0.22517, 0.00068), "V_ub": (0.003763, 0.000088), "V_cb": (0.04189, 0.00081),
    "V_cd": (0.22503, 0.00068), "V_td": (0.00863, 0.00019), "V_ts": (0.04117, 0.00079),
    "ckm_alpha": (84.1 * DEGREE, 3.7 * DEGREE), "ckm_beta": (22.6 * DEGREE, 0.5 * DEGREE),
    "ckm_gamma": (66.4 * DEGREE, 2.8 * DEGREE), "u/d": (0.473, 0.017), "s/ud": (27.30, 0.08),
}  # fmt: skip
DATA = {name: dj.Gaussian(value, error) for name, (value, error) in MEASURED.items()}
VIABLE_CHI2 = 20.28  # 3 sigma for 7 degrees of freedom, on one side
NINE_ZEROS = dj.textures(
    {"up": "general", "down": "general"}, zeros=9, size=dj.LogUniform(1e-7, 1.2)
)
TEXTURES = NINE_ZEROS[NINE_ZEROS.phases == 1]


def predict(p):
    observables = dj.quark_observables(p["up"], p["down"])
    up, down, strange = (observables[name] for name in ("m_u", "m_d", "m_s"))
    return observables | {"u/d": up / down, "s/ud": 2 * strange / (up + down)}


def viable_phases(best):
    """Return the phase of each class of viable minima, in degrees from 0 to 90.

    As in the paper, minima are alike if their entries agree to 5% and their phases to 0.1 degree.
    """
    classes = []
    for minimum in (x for x in best.minima if x.chi2 < VIABLE_CHI2):
        matrices = np.reshape([minimum.params["up"], minimum.params["down"]], (2, 9))
        sizes = np.sort(abs(matrices))
        phase = abs(np.angle(matrices).sum()) / DEGREE
        if not any(np.allclose(sizes, a, 0.05, 0) and abs(phase - b) < 0.1 for a, b in classes):
            classes.append((sizes, phase))
    return sorted(round(min(phase, 180 - phase), 1) for _, phase in classes)


if __name__ == "__main__":
    fits = dj.fit_each(predict, {}, DATA, over=TEXTURES)
    rows = fits.to_table().sort_by("chi2").to_pylist()
    phases = []
    for row in (row for row in rows if row["chi2"] < VIABLE_CHI2):
        own = viable_phases(fits[row["index"]])
        print(f"{row['up']}  {row['down']}  chi2 = {row['chi2']:6.3f}, phases", *own)
        phases += own
    peaks = np.bincount(np.rint(np.array(phases) / 22.5).astype(int), minlength=5)
    print(f"{len(phases)} classes. Nearest to 0, 22.5, 45, 67.5 and 90 degrees:", *peaks)
