"""What Chen, Rolfes and Zhao (2015), §6, print for their example, digit for digit."""

from decimal import Decimal

_DISCOUNTED_LIFE = {
    "0": "951.7195 63.09655 15.08 0.000 828.0525 1075.386",
    "1": "1252.687 39.27494 31.90 0.000 1175.709 1329.664",
    "1 vs 0": "300.9673 74.32157 4.05 0.000 155.2997 446.6349",
}

# (grouped, method, discount): {group: (cost row, survival row)}
TABLES = {
    (False, "zt", 0.0): {
        "all": (
            "80134.84 4870.968 16.45 0.000 70587.92 89681.76",
            "1164.878 42.04446 27.71 0.000 1082.473 1247.284",
        )
    },
    (False, "zt", 0.03): {
        "all": (
            "77578.64 4602.394 16.86 0.000 68558.12 86599.17",
            "1101.906 39.12913 28.16 0.000 1025.215 1178.598",
        )
    },
    (True, "bt", 0.03): {
        "0": ("64927.99 7803.73 8.32 0.000 49632.96 80223.02", _DISCOUNTED_LIFE["0"]),
        "1": ("107624 9618.589 11.19 0.000 88771.95 126476.1", _DISCOUNTED_LIFE["1"]),
        "1 vs 0": ("42696.05 12386.1 3.45 0.001 18419.74 66972.36", _DISCOUNTED_LIFE["1 vs 0"]),
    },
    (True, "zt", 0.03): {
        "0": ("64171.55 6553.233 9.79 0.000 51327.45 77015.65", _DISCOUNTED_LIFE["0"]),
        "1": ("92181.74 5535.045 16.65 0.000 81333.25 103030.2", _DISCOUNTED_LIFE["1"]),
        "1 vs 0": ("28010.18 8577.971 3.27 0.001 11197.67 44822.7", _DISCOUNTED_LIFE["1 vs 0"]),
    },
}
ICER = "93.067 38.133 189.761"
STORED_B1 = "64171.554 951.7195"
STORED_V1 = "42944860 113828.12 113828.12 3981.1744"


def assert_prints_as(values, printed):
    """Each value, rounded to the digits that were printed, is the printed one."""
    digits = [Decimal(text) for text in printed.split()]
    assert [Decimal(float(x)).quantize(d) for x, d in zip(values, digits, strict=True)] == digits
