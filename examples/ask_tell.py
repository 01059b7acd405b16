"""Ask and tell: you evaluate the points, however you like."""

from eabc_opt import AdaptiveEABCOptimizer, Integer


def my_simulator(x):
    width, turns = x.T
    return (width - 1.7) ** 2 + 0.1 * turns, [12 - width * turns]


optimizer = AdaptiveEABCOptimizer(max_evals=400, batch_size=8, random_state=0)
optimizer.start({"width": (0, 5), "turns": Integer(2, 40)})
while not optimizer.done:
    batch = optimizer.ask()
    f, g = my_simulator(batch.x)
    optimizer.tell(batch, f, g)
print(optimizer.result())
