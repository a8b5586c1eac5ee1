"""Every sampler beside every exact posterior of the reference.

`z` is the largest error of a mean, over the Monte Carlo error and the reference's own error together. `evidence` is
the error of the log evidence.

    python -m benchmarks.agreement --methods transport gibbs nuts numpyro
"""

import warnings

import numpy as np

import svjax
from benchmarks.common import parser_for, reference, report, series, timed


def check(exact, method, chains):
    priors = getattr(svjax.Priors, exact["priors"], svjax.Priors.lecture)()
    draws = 2500 if method == "gibbs" else 1000
    options = {"priors": priors, "method": method, "chains": chains, "draws": draws, "warmup": 400}
    posterior, seconds = timed(svjax.sample, series(exact["series"]), svjax.Model(**exact["model"]), **options)
    summary, accuracy = posterior.summary(), 0.02 if exact["by"] == "quadrature" else 0.1
    scores = [
        abs(summary.loc[name, "mean"] - mean) / np.hypot(summary.loc[name, "mcse"], accuracy / 2 * exact["sd"][name])
        for name, mean in exact["mean"].items()
    ]
    row = {
        "series": exact["series"],
        "model": exact["model"],
        "priors": exact["priors"][:7],
        "method": posterior.method,
    }
    row |= {"z": max(scores), "rho": posterior.params.get("rho"), "ESS": summary["ess_bulk"].min(), "seconds": seconds}
    if method == "transport":
        row["evidence"] = posterior.log_evidence() - exact["log_evidence"]
    print(row, flush=True)
    return row


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--methods", nargs="+", default=["transport", "gibbs", "nuts", "numpyro"])
    parser.add_argument("--chains", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    rows = [
        check(exact, method, options.chains) for method in options.methods for exact in reference("exact_posterior")
    ]
    report("agreement", rows)


if __name__ == "__main__":
    main()
