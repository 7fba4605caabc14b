"""Continuation in the weights of the pulls, for measurements that are far more precise than others.

Such a measurement confines the fit to a thin, curved valley, in which any straight step soon meets
a wall. So its pull is first weighted down, until the valley is wide, and then up again in stages.
Each stage has only to move across the valley. This is the schedule of the penalty method (Nocedal
and Wright, "Numerical Optimization", section 17.1).

The stiffness of a pull is the length of its gradient: how many sigma it changes by across the cube.
"""

import numpy as np

SOFT = 1e3  # the largest stiffness in the first stage
TIGHTENING = 100  # from one stage to the next


def weights_below(jacobian: np.ndarray, largest_stiffness: float = SOFT) -> np.ndarray:
    """Return the weights, of at most 1, with which no pull is stiffer than this."""
    stiffness = np.hypot.reduce(jacobian, axis=-1, initial=0)
    return largest_stiffness / np.maximum(stiffness, largest_stiffness)


def stages(jacobian: np.ndarray) -> list[np.ndarray]:
    """Return the weights of each stage before the true ones, from the Jacobian near a minimum.

    There are none unless a pull is both very stiff, and far stiffer than another.
    """
    stiffness = np.hypot.reduce(jacobian, axis=-1, initial=0)
    stiffest = min(stiffness.max(), 1 / np.finfo(float).eps)  # beyond that a sigma is lost
    softest = stiffness.min(where=stiffness > 0, initial=np.inf)
    if stiffest < max(TIGHTENING * SOFT, SOFT * softest):
        return []
    count = int(np.log(stiffest / SOFT) / np.log(TIGHTENING) + 1 / 2)
    return [weights_below(jacobian, SOFT * TIGHTENING**stage) for stage in range(count)]
