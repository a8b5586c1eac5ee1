"""The factor model on one core: beside R's factorstochvol, by the default call, and as the table grows.

python -m benchmarks.factor peer --tables dow ecb --seeds 3   effective draws a second, with the same priors
python -m benchmarks.factor default                           the default call in a new process, without a cache
python -m benchmarks.factor scaling                           a sweep and its compilation, for ten times the data
python -m benchmarks.factor memory                            the peak of four chains on 500 series of 2,500 dates
python -m benchmarks.factor coverage                          how often 90% intervals hold simulated covariances
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import stochvol
from benchmarks.common import bulk_ess, in_worker, parser_for, peak_megabytes, report, run_pinned, shared, timed

FACTORS, DRAWS, WARMUP = {"six": 2, "dow": 3, "ecb": 4}, {"six": 10_000, "dow": 6000, "ecb": 4000}, 1000


def table(name):
    """six, dow or ecb, demeaned."""
    if name == "dow":
        y = pd.read_csv(shared("data/dow.csv"), index_col=0, parse_dates=True)[-1500:]
    else:
        y = 100 * np.log(pd.read_csv(shared("data/ecb.csv"), index_col="date", parse_dates=True)).diff()[1:]
        y = y.iloc[-1000:, :6] if name == "six" else y
    return y - y.mean()


def simulated(series, length, factors, seed=0):
    """A simulation with its paths, and its loadings."""
    import svjax

    loadings = np.random.default_rng(seed).normal(0, 0.7, (series, factors))
    truth = {"loadings": loadings, "mu": -1.0, "phi": 0.95, "sigma": 0.25, "factor_phi": 0.97, "factor_sigma": 0.2}
    return svjax.simulate(length, truth, svjax.FactorModel(factors), seed=seed), loadings


def covariances(loadings, g, h):
    """Matrices [..., m, m]."""
    return (loadings * np.exp(g)[..., None, :]) @ loadings.swapaxes(-1, -2) + np.exp(h)[..., None] * np.eye(h.shape[-1])


def measures(phi, sigma, covariance, seconds):
    """Effective sizes of one chain's draws [draws, ...], and the mean of the last date's correlations."""
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    rows, columns = np.triu_indices(sd.shape[1], 1)
    correlations = covariance[:, rows, columns] / (sd[:, rows] * sd[:, columns])
    own = [bulk_ess(draws) for draws in np.hstack([phi, sigma]).T]
    sizes = {"median": np.median(own), "worst": min(own), "worst correlation": min(map(bulk_ess, correlations.T))}
    return {"seconds": seconds, **sizes, "correlations": correlations.mean(axis=0).tolist()}


def own_chains(name, seeds):
    """Warm calls."""
    import svjax

    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    y, model, found = table(name), svjax.FactorModel(FACTORS[name]), []
    options = {"priors": svjax.FactorPriors(loading_sd=1.0, idiosyncratic=svjax.Priors()), "chains": 1}
    svjax.sample(y, model, draws=10, warmup=10, **options)
    for seed in seeds:
        posterior, seconds = timed(svjax.sample, y, model, draws=DRAWS[name], warmup=WARMUP, seed=seed, **options)
        draws = {key: values[0] for key, values in (posterior.internals.figures | dict(posterior.draws)).items()}
        last = covariances(draws["loadings"], draws["last_g"], draws["last_h"])
        found.append(measures(draws["phi"], draws["sigma"], last, seconds))
    return found


def peer_chain(name, seed):
    y, factors, draws = table(name), FACTORS[name], DRAWS[name]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(data := Path(folder, "y.txt"), y)
        printed = run_pinned(
            ["Rscript", Path(__file__).with_name("factorstochvol.R"), data, folder, factors, seed, draws]
        )
        para, loadings, last = (np.fromfile(Path(folder, part)) for part in ("para", "facload", "logvar"))
    _, phi, sigma = para.reshape(draws, -1, 3)[:, :-factors].transpose(2, 0, 1)
    h, g = np.split(last.reshape(draws, -1), [-factors], axis=1)
    covariance = covariances(loadings.reshape(draws, factors, -1).swapaxes(1, 2), g, h)
    return measures(phi, sigma, covariance, float(printed.split()[-1]))


def peer(arguments):
    """The measure is the bulk ESS of the series' own phi and sigma, over the call's time with its warm-up."""
    if not (present := stochvol.installed_version("factorstochvol")):
        print(stochvol.absent("factorstochvol"))
    seeds = list(range(arguments.first_seed, arguments.first_seed + arguments.seeds))
    for name in arguments.tables:
        for seed, own in zip(seeds, in_worker(own_chains, name, seeds), strict=True):
            row, means = {"table": name, "seed": seed} | own, np.array(own["correlations"])
            if present:
                other = peer_chain(name, seed)
                row["largest gap in a correlation"] = np.abs(means - other.pop("correlations")).max()
                row |= {f"peer {key}": value for key, value in other.items()}
                for key in ("median", "worst"):
                    row[f"{key} ratio"] = own[key] / own["seconds"] / (other[key] / other["seconds"])
            yield {key: value for key, value in row.items() if key != "correlations"}


def default_call(y, factors, seed, start, **options):
    import svjax

    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    posterior = svjax.sample(y, svjax.FactorModel(factors), seed=seed, **options)
    found = {"seconds": time.perf_counter() - start, "peak MB": peak_megabytes(), "converged": posterior.converged}
    judged = posterior.diagnostics()
    return found | {
        "draws": posterior.draws["mu"].shape[1],
        "ess": judged["ess_bulk"].min(),
        "r_hat": judged["r_hat"].max(),
    }


def default_on(name, seed):
    return default_call(table(name), FACTORS[name], seed, time.perf_counter())


def default(arguments):
    for name in arguments.tables:
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
            yield {"table": name, "seed": seed} | in_worker(default_on, name, seed, cores=arguments.cores)


def sweep_cost(series, length):
    """From the difference of two warm calls, and of a cold one and a warm one."""
    import svjax

    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    y, extra = simulated(series, length, 3)[0]["y"], 2 * 10**7 // (series * length * 50)

    def seconds(thin):
        return timed(svjax.sample, y, svjax.FactorModel(3), draws=50, warmup=50, thin=thin, chains=1)[1]

    cold, short, long = seconds(1), seconds(1), seconds(1 + extra)
    return {"ms a sweep": 1000 * (long - short) / (50 * extra), "compilation seconds": cold - short}


def scaling(_):
    for series, length in ((20, 512), (200, 512), (20, 5120)):
        yield {"series": series, "dates": length} | in_worker(sweep_cost, series, length)


def large_call(options):
    return default_call(simulated(500, 2500, 5)[0]["y"], 5, 0, time.perf_counter(), **options)


def memory(arguments):
    yield in_worker(large_call, {"draws": arguments.draws, "warmup": arguments.warmup}, cores=arguments.cores)


def covered(seeds):
    """For each simulation, the share of the last date's variances and covariances that lie in their intervals."""
    import svjax

    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    upper, shares = np.triu_indices(8), []
    for seed in seeds:
        frame, loadings = simulated(8, 500, 2, seed)
        fitted = svjax.sample(frame["y"], svjax.FactorModel(2), draws=500, chains=1, seed=seed).internals
        draws = covariances(fitted.draws["loadings"], fitted.figures["last_g"], fitted.figures["last_h"])[0]
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        truth = covariances(loadings, frame["g"].to_numpy()[-1], frame["h"].to_numpy()[-1])
        shares.append(np.mean(((low < truth) & (truth < high))[upper]))
    return shares


def coverage(arguments):
    shares = in_worker(covered, list(range(arguments.simulations)))
    yield {"simulations": len(shares), "covered": np.mean(shares), "error": np.std(shares) / np.sqrt(len(shares))}


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peer, default, scaling, memory, coverage)}
    parser = parser_for(__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--tables", nargs="+", choices=FACTORS, default=list(FACTORS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--simulations", type=int, default=100, help="for coverage")
    parser.add_argument("--draws", type=int, help="for memory; by default those of the default call")
    parser.add_argument("--warmup", type=int, help="for memory")
    parser.add_argument("--cores", type=int, default=1, help="for default and memory")
    arguments = parser.parse_args()
    report(f"factor_{arguments.part}", list(parts[arguments.part](arguments)))
