"""The whole command with an empty cache, and then again. Each function yields rows of one table."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
import polars as pl
from overheads import PEAK
from workloads import SPECS, asians_by_quadrature, cheapest

TOLERANCE, SPOT, RATE = 5e-3, 100.0, 0.04
DIVIDEND, DIVIDEND_DAYS = 0.8, [45 + 91 * quarter for quarter in range(8)]
COLUMNS = ["first run", "peer", "empty cache", "again", "worst error", "peak memory", "limits"]


def command(cache, *arguments):
    """Seconds, and peak memory in GB."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", PEAK, *map(str, arguments)],
        env=os.environ | {"OPTFRAME_CACHE_DIR": str(cache)},
        capture_output=True,
        check=True,
        cwd=Path(cache).parent,
    )
    return time.perf_counter() - start, int(done.stdout.split()[-1]) / 1e6


def seconds_of(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def raced(title, book, template, truth, peer, peer_name, limits):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        book.write_csv(folder / "book.csv")
        (folder / "template.toml").write_text(template)
        arguments = [
            "book",
            "book.csv",
            "--template",
            "template.toml",
            "--tolerance",
            TOLERANCE,
            "-o",
            "out.csv",
        ]
        colds = [command(folder / f"cache-{attempt}", *arguments) for attempt in range(3)]
        cold, peak = statistics.median(seconds for seconds, _ in colds), colds[0][1]
        again = statistics.median(command(folder / "cache-0", *arguments)[0] for _ in range(3))
        error = np.abs(pl.read_csv(folder / "out.csv")["price"].to_numpy() - truth).max()
    theirs = seconds_of(peer)
    times = [f"{seconds:.1f} s, **{theirs / seconds:.2g}×**" for seconds in (cold, again)]
    yield title, f"{peer_name}, {theirs:.1f} s", *times, f"{error:.1e}", f"{peak:.2f} GB", limits


def template_with(contract="", asset=""):
    return (
        f'[contract]\nexpiry = 1\npayoff = {{ kind = "call", strike = 100 }}\n{contract}\n'
        f'[assets.A]\nkind = "gbm"\nspot = {SPOT}\nvolatility = 0.25\n{asset}\n'
        f'[rates]\nkind = "flat"\nrate = {RATE}\n'
    )


def in_market(book):
    return book.with_columns(spot=SPOT, rate=RATE, dividend_yield=0.0)


def first_asians():
    rng, rows = np.random.default_rng(11), 200
    fixings = rng.integers(3, 63, rows)
    columns = {"type": rng.choice(["call", "put"], rows), "strike": rng.uniform(85, 115, rows)}
    columns |= {"expiry": 7 * fixings / 365, "volatility": rng.uniform(0.15, 0.45, rows), "fixings": fixings}
    book = pl.DataFrame(columns)
    truth = asians_by_quadrature(in_market(book))
    counts = [2**power - 1 for power in range(12, 17)]
    peer, paths = cheapest(functools.partial(peers.sobol_asians, in_market(book)), counts, truth, TOLERANCE)
    template = template_with('averaging = { kind = "arithmetic", fixings = 12 }')
    title = f"200 arithmetic Asians, {len(set(fixings))} counts of fixings"
    yield from raced(title, book, template, truth, peer, f"QuantLib Sobol, {paths:,} paths", "1.3×, 4×, 1 GB")


def first_americans():
    days, strikes = [4, 11, 25, 53, 81, 116, 179, 270, 361, 487, 669], np.linspace(70, 130, 13)
    rows = [(kind, strike, day / 365, 0.25) for day in days for strike in strikes for kind in ("call", "put")]
    book = pl.DataFrame(rows, ["type", "strike", "expiry", "volatility"], orient="row")
    on_grid = functools.partial(peers.dividend_americans, in_market(book), DIVIDEND_DAYS, DIVIDEND)
    truth = 2 * on_grid((2000, 600))() - on_grid((1000, 600))()  # its error is of first order in time
    sizes = [(100, 100), (200, 200), (400, 200), (400, 400), (800, 400)]
    peer, (steps, points) = cheapest(on_grid, sizes, truth, TOLERANCE)
    paid = ", ".join(f'{{ time = "{day}d", amount = {DIVIDEND} }}' for day in DIVIDEND_DAYS)
    template = template_with('exercise = "american"', f"dividends = [{paid}]")
    name = f"QuantLib's grid, {points} × {steps}"
    yield from raced("286 Americans with cash dividends", book, template, truth, peer, name, "0.2×, 0.4×")


def starting_jax():
    starting = functools.partial(
        subprocess.run, [sys.executable, "-c", "import jax; jax.devices()"], check=True
    )
    return statistics.median(seconds_of(starting) for _ in range(7))


def first_examples():
    jax_seconds = starting_jax()
    for options, limit in (([], "3.5×"), (["--greeks"], "7×")):
        with tempfile.TemporaryDirectory() as folder:
            runs = {
                spec.stem: functools.partial(command, Path(folder, spec.stem), "price", spec, *options)
                for spec in SPECS.glob("*.toml")
            }
            colds = {name: run() for name, run in runs.items()}
            ranked = sorted(colds, key=colds.get)
            print(", ".join(f"{name} {colds[name][0]:.1f}" for name in ranked), file=sys.stderr)
            for place, name in (("median", ranked[len(ranked) // 2]), ("slowest", ranked[-1])):
                (cold, peak), (again, _) = colds[name], runs[name]()
                times = [f"{x:.1f} s, **{x / jax_seconds:.1f}×** as long" for x in (cold, again)]
                title = f"the {place} example{' with Greeks' if options else ''}, `{name}`"
                yield title, f"starting JAX, {jax_seconds:.2f} s", *times, "", f"{peak:.2f} GB", limit


def first_validations():
    runs = {
        f"--solver {kind}": ["--solver", kind] for kind in ("trinomial", "finite-difference", "monte-carlo")
    }
    runs |= {f"{name}.toml": [SPECS / f"{name}.toml"] for name in ("american-put", "local-volatility")}
    for title, arguments in runs.items():
        jax_seconds = starting_jax()
        with tempfile.TemporaryDirectory() as folder:
            (cold, peak), (again, _) = (
                command(Path(folder, "cache"), "validate", *arguments) for _ in range(2)
            )
        times = [f"{x:.0f} s, **{x / jax_seconds:.0f}×** as long" for x in (cold, again)]
        yield f"`validate {title}`", f"starting JAX, {jax_seconds:.2f} s", *times, "", f"{peak:.2f} GB", "35×"


FIRST_RUNS = [first_asians, first_americans, first_examples, first_validations]
