import numpy as np

from requited_offline.fitting.examples import Examples


def observed(market, share=0.3):
    """The same pairs, rated both ways."""
    rng = np.random.default_rng(0)
    seen = rng.random(market.likes(0).shape) < share
    return tuple(
        Examples(
            mask.shape,
            *np.nonzero(mask),
            (rng.random(mask.shape) < market.likes(side))[mask],
            np.ones(mask.sum(), np.float32),
        )
        for side, mask in enumerate((seen, seen.T))
    )
