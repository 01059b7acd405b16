"""A stand-in for a simulator: joists under a floor. Illustrative values, N and mm."""

import sys

SPAN, ROOM, PRESSURE, FIXING = 4000, 5000, 3e-3, 9.0
GRADES = {  # stiffness, strength, and price per cubic metre
    "standard": (8000, 9, 420),
    "select": (11000, 14, 540),
    "laminated": (13000, 18, 900),
}

width, depth, joists = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[4])
stiffness, strength, price = GRADES[sys.argv[3]]
load = PRESSURE * ROOM / (joists - 1)

print(f"cost = {joists * (width * depth * SPAN * 1e-9 * price + FIXING):.4f}")
print(f"utilisation = {load * SPAN**2 / 8 / (width * depth**2 / 6) / strength:.6f}")
print(f"sag = {5 * load * SPAN**4 / (384 * stiffness * width * depth**3 / 12):.6f} mm")
