"""`minimize`: the can of 330 ml that takes the least metal and fits a hand."""

from math import pi

from eabc_opt import minimize


def area(x):
    radius, height = x
    return 2 * pi * radius * (radius + height)


result = minimize(
    area,
    {"radius": (1, 10), "height": (1, 30)},
    ineq={"grip": lambda x: 2 * x[0] - 6.6},
    eq={"volume": lambda x: pi * x[0] ** 2 * x[1] - 330},
    max_evals=2_000,
    random_state=0,
)
print(result)
