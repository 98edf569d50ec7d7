"""Figure 1: Theorem 6's bound on the cost of Algorithm 1, over the cost with σ known."""

import math

import experiment
import numpy as np
from scipy import stats

import distmc
from distmc.methods.two_stage_cost import cheapest, cost_bound

ALPHA = BETA = 0.01
COLORS = {10: "#0072B2", 100: "#D55E00", 1000: "#009E73"}


def curves(kurtosis: int, ideal: np.ndarray) -> dict[str, np.ndarray]:
    """The cost ratios and the best first stage, for each ideal cost N_CLT."""
    ratios = np.sqrt(ideal) / stats.norm.isf(ALPHA / 2)  # σ/ε
    found = {}
    for multiple in (1000, 10000):
        method = distmc.TwoStage(kurtosis, n_sigma=multiple * kurtosis)
        found[f"{multiple}κ"] = [cost_bound(method, r, ALPHA, BETA) for r in ratios] / ideal
    n_sigma, inflation, cost = np.array([cheapest(kurtosis, r, ALPHA, BETA) for r in ratios]).T
    return {**found, "best": cost / ideal, "n_sigma": n_sigma, "inflation": inflation}


def main() -> None:
    options = experiment.parser(__doc__).parse_args()
    exponents = np.array([4, 14]) if options.quick else np.arange(4, 14.1, 0.25)
    ideal = 10.0**exponents
    found = {kurtosis: curves(kurtosis, ideal) for kurtosis in COLORS}
    rows = [
        [
            kurtosis,
            f"1e{exponent:.0f}",
            *(f"{curve[name][i]:,.2f}" for name in ("1000κ", "10000κ", "best")),
            f"{curve['n_sigma'][i]:.2g}",
            f"{curve['inflation'][i]:.3f}",
        ]
        for kurtosis, curve in found.items()
        for i, exponent in enumerate(exponents)
        if exponent in (4, 8, 10, 14)
    ]
    header = ["κ", "N_CLT", "Ratio, n_σ = 1000κ", "Ratio, n_σ = 10000κ", "Ratio, best n_σ"]
    experiment.print_table([*header, "Best n_σ", "Best C"], rows)
    level = 1 - math.sqrt(1 - ALPHA)
    limit = (stats.norm.isf(level / 2) / stats.norm.isf(ALPHA / 2)) ** 2
    print(f"\nSplitting alpha between the stages alone costs a ratio of {limit:.2f}.")
    if options.figure:
        experiment.save(plots(ideal, found), options.figure)


def plots(ideal: np.ndarray, found: dict[int, dict[str, np.ndarray]]) -> list[object]:
    axes = {"x_axis_type": "log", "y_axis_type": "log"}
    title = "Best n_σ (solid) and n_σ = 10000κ (dashed)"
    ratios = experiment.new_plot(title, "N_CLT", "N_up / N_CLT", **axes)
    sizes = experiment.new_plot("Best first stage", "N_CLT", "n_σ", **axes)
    factors = experiment.new_plot("Best inflation", "N_CLT", "C", x_axis_type="log")
    for kurtosis, curve in found.items():
        style = {"color": COLORS[kurtosis], "legend_label": f"κ = {kurtosis}", "line_width": 2}
        ratios.line(ideal, curve["best"], **style)
        ratios.line(ideal, curve["10000κ"], line_dash="dashed", **style)
        sizes.line(ideal, curve["n_sigma"], **style)
        factors.line(ideal, curve["inflation"], **style)
    return [ratios, sizes, factors]


if __name__ == "__main__":
    main()
