"""What a problem's models ask of a simulation, read from their capabilities. Nothing here imports JAX."""

from typing import Any

from optframe.plugin import (
    Asset,
    JumpAsset,
    LognormalAsset,
    Problem,
    ShortRate,
    SteppedAsset,
    TwoFactorAsset,
)


def shock_count(model: object) -> int:
    """The normals that one step of the model takes, besides the price's own and those of its jumps."""
    return model.shock_count if isinstance(model, SteppedAsset | ShortRate) else 0


def shocks_share(asset: Asset) -> Any | None:
    """The share of a price's variance that its model's shocks decide. None if the model does not say."""
    if not isinstance(asset, SteppedAsset) or not asset.shock_count:
        return 0.0
    correlations = asset.shock_correlations()
    return None if correlations is None else sum(correlation**2 for correlation in correlations)


def market_shocks(problem: Problem) -> int:
    """Counts the normals that the rate and the assets' models take on one step."""
    return sum(map(shock_count, (problem.rates, *problem.assets)))


def jump_shocks(problem: Problem) -> int:
    return sum(asset.jump_shock_count for asset in problem.assets if isinstance(asset, JumpAsset))


def depends_on_price(asset: Asset) -> bool:
    """Says whether the asset has a local variance, from which a step is made, and no step of its own."""
    return not isinstance(asset, SteppedAsset)


def local_places(problem: Problem) -> list[int]:
    """Lists the indices of the assets whose volatility is local."""
    return [place for place, asset in enumerate(problem.assets) if depends_on_price(asset)]


def has_local_volatility(problem: Problem) -> bool:
    return any(map(depends_on_price, problem.assets))


def has_random_rate(problem: Problem) -> bool:
    return isinstance(problem.rates, ShortRate)


def has_quanto_drift(problem: Problem) -> bool:
    """Whether a quanto's drift follows the volatility along the path."""
    return "quanto-drift" in problem.terms


def adjusts_local_steps(problem: Problem) -> bool:
    """Whether a local volatility comes with dividends in Buehler's form, or with a quanto's drift."""
    return "smile-dividends" in problem.terms or (has_quanto_drift(problem) and has_local_volatility(problem))


def all_lognormal(problem: Problem) -> bool:
    return all(isinstance(asset, LognormalAsset) for asset in problem.assets)


def is_gaussian(problem: Problem) -> bool:
    """Says whether the prices' own normals are the only randomness, and their variances are known."""
    return all_lognormal(problem) and not has_random_rate(problem)


def is_one_diffusion(problem: Problem) -> bool:
    """Says whether there is one price, with no jumps, whose variance moves with it in a known way."""
    asset, *others = problem.assets
    if others or isinstance(asset, JumpAsset):
        return False
    return depends_on_price(asset) or isinstance(asset, LognormalAsset | TwoFactorAsset)


def has_known_moves(problem: Problem) -> bool:
    """Says whether every path has the same market, as no model has a state or a shock of its own."""
    plain = (isinstance(asset, LognormalAsset) or depends_on_price(asset) for asset in problem.assets)
    return all(plain) and not has_random_rate(problem) and not jump_shocks(problem)


def assets_step_exactly(problem: Problem) -> bool:
    exact = all(isinstance(asset, SteppedAsset) and asset.exact_steps for asset in problem.assets)
    return exact and not has_quanto_drift(problem)


def steps_exactly(problem: Problem) -> bool:
    """Says whether a step of any length has the right law, so that the contract's dates are enough."""
    rates = problem.rates
    return assets_step_exactly(problem) and (not isinstance(rates, ShortRate) or rates.exact_steps)
