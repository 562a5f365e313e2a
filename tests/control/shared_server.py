"""One server for five queues in series, whose rates span four decades. Policy iteration finds it hard."""

import numpy as np

import tandemlab as tl


def shared_server(places):
    shape, steps = (3, 4, 16, 3, places), np.eye(5, k=1, dtype=int) - np.eye(5, dtype=int)
    rates, costs = [42.4, 0.0668, 1.45, 0.00728, 0.996], [0.76, 0.48, 1.3, 2.2, 2.1]
    return tl.DecisionProcess(
        shape,
        [tl.Event(0.00584, (1, 0, 0, 0, 0), reward=100)],
        reward={axis: -costs[axis] * np.arange(n) for axis, n in enumerate(shape)},
        decisions={"serve": {str(k): tl.Action([tl.Event(rates[k], tuple(steps[k]))]) for k in range(5)}},
    )
