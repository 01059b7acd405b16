"""The least drag of an aerofoil at a given lift, predicted by NeuralFoil.

    pip install neuralfoil
    python examples/aerofoil.py [evaluations]

There are 18 variables: eight Kulfan weights for each surface, the leading edge and the angle of
attack. The start is close to the NACA 2412.
"""

import sys

import neuralfoil
import numpy as np
from scipy.stats import binom

from eabc_opt import Problem, minimize

UPPER = [0.180, 0.196, 0.187, 0.214, 0.177, 0.215, 0.196, 0.210]
LOWER = [-0.166, -0.122, -0.107, -0.085, -0.077, -0.072, -0.066, -0.073]
BOUNDS = {
    **{f"upper{k}": (0.05, 0.45) for k in range(8)},
    **{f"lower{k}": (-0.3, 0.25) for k in range(8)},
    "leading_edge": (-0.3, 0.5),
    "alpha": (-2, 8),
}
LEAST_THICKNESS = {0.02: 0.04, 0.3: 0.12, 0.7: 0.06, 0.9: 0.02}  # by place along the chord


def thickness(upper, lower, place):
    """Kulfan's class function times his shape function, whose basis is Bernstein's."""
    return np.sqrt(place) * (1 - place) * binom.pmf(range(8), 7, place) @ (upper - lower)


def simulate(x):
    upper, lower, (leading_edge, alpha) = np.split(x, [8, 16])
    section = {
        "upper_weights": upper,
        "lower_weights": lower,
        "leading_edge_weight": leading_edge,
        "TE_thickness": 0.0,
    }
    flow = neuralfoil.get_aero_from_kulfan_parameters(section, alpha, Re=1e6, model_size="large")
    g = [1 - thickness(upper, lower, place) / least for place, least in LEAST_THICKNESS.items()]
    g.append(-flow["CM"].item() / 0.1 - 1)  # a nose-down moment of 0.1 at most
    g.append(1 - flow["analysis_confidence"].item() / 0.9)  # stay where the network is sure
    return 1e4 * flow["CD"].item(), g, [flow["CL"].item() - 0.8]


problem = Problem(simulate, BOUNDS, x0=[*UPPER, *LOWER, 0.03, 4.0], eq_tol=1e-3)

if __name__ == "__main__":
    budget = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    print(minimize(problem, max_evals=budget, random_state=0))
