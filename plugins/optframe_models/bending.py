"""Bends smiles between and beyond their quotes, as little as it takes to rid them of arbitrage.

Each smile is a cubic B-spline of ln(total variance) in ln(strike), with knots between the quotes and far
into the wings. Least squares weighs its distance from a plain spline against any shortfall of the
density (Gatheral and Jacquier, 2014, equation 2.1) or of the forward variance below a margin. The margin
is narrowed, and its weight raised, until neither is negative anywhere.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import BSpline, CubicSpline
from scipy.sparse.linalg import spsolve

from optframe_models.bent_table import Bends
from optframe_models.quoted_arbitrage import Floats

_MARGINS = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 2e-4)  # as shares of Black's density
_STEPS, _TRIES = 60, 15
_REACH, _WIDENING = 30.0, 1.35  # of the wings in ln(strike), and of each of their pieces over the last
_DEVIATIONS = 6.5  # a little beyond where a surface is checked
_QUOTE_WEIGHT = 1e6
_FEW_PIECES, _MANY_PIECES = 4, 12  # from one quote to the next
_MOST_KNOTS = 400
_CHECKS = 5  # points in each piece
_LATER = (0.3, 1.5, 6.0)  # times past the last that are checked, as multiples of it


def bend(times: Floats, strikes: Floats, volatilities: Floats, forwards: Floats) -> Bends | None:
    """Finds smiles through the quotes that have no arbitrage. `volatilities` is (times, strikes).

    It gives None if no smooth surface was found, as when the quotes are on the very edge of an arbitrage.
    """
    quoted = np.log(np.maximum(volatilities, 1e-6) ** 2 * times[:, None])
    # The last attempt gives up the times past the table's, which only some contracts reach.
    for pieces, later in ((_FEW_PIECES, _LATER), (_MANY_PIECES, _LATER), (_MANY_PIECES, ())):
        pieces = max(min(pieces, _MOST_KNOTS // len(strikes)), 2)
        smiles = _Smiles(times, np.log(strikes), quoted, np.log(forwards), pieces, later)
        coefficients = smiles.plain
        for margin in _MARGINS:
            with np.errstate(all="ignore"):
                coefficients = smiles.improved(coefficients, margin)
            if smiles.least_slack(coefficients) > margin / 4:
                first = int(np.searchsorted(smiles.knots, np.log(strikes)[0]))
                values = smiles.basis(smiles.knots) @ coefficients.reshape(len(times), -1).T
                return Bends(
                    tuple(smiles.knots.tolist()), tuple(map(tuple, values.T.tolist())), pieces, first
                )
    return None


def _knots(log_strikes: Floats, pieces: int) -> Floats:
    """Lays knots in ln(strike): `pieces` pieces from each quote to the next, and ever wider wings."""
    shares = np.arange(pieces) / pieces
    if pieces > _FEW_PIECES:  # they are closer near each quote, where a wide gap may meet a narrow one
        shares = (1 - np.cos(np.pi * shares)) / 2
    inner = np.append(log_strikes[:-1, None] + np.diff(log_strikes)[:, None] * shares, log_strikes[-1])

    def wing(first_width: float) -> Floats:
        reached: Floats = np.cumsum(first_width * _WIDENING ** np.arange(80))
        return reached[: np.searchsorted(reached, _REACH) + 1]

    left, right = wing(inner[1] - inner[0]), wing(inner[-1] - inner[-2])
    return np.concatenate([inner[0] - left[::-1], inner, inner[-1] + right])


def _plain_smiles(log_strikes: Floats, quoted: Floats, points: Floats) -> Floats:
    """Gives ln(total variance) at the points, a row for each time, by natural splines through the quotes.

    The wings are straight in variance where they rise, and else level off.
    """
    spline = CubicSpline(log_strikes, quoted, axis=1, bc_type="natural")
    inside = np.clip(points, log_strikes[0], log_strikes[-1])
    rise = spline(inside, 1) * (points - inside)
    smiles: Floats = spline(inside) + np.where(rise > 0, np.log1p(np.abs(rise)), rise / (1 + np.abs(rise)))
    return smiles


class _Slacks(NamedTuple):
    """What must stay positive at each checked point, and its slopes in the smiles' values and derivatives."""

    values: Floats
    slopes: Floats
    """Its axes are the earlier and the later smile, the orders of derivative 0 to 2, and the points."""
    matters: NDArray[np.bool_]
    """Marks the points that are near enough to the money to count."""


class _Smiles:
    """The least-squares problem, whose unknowns are all the rows' B-spline coefficients as one vector.

    `plain` holds those of the plain splines. A checked point lies between an earlier and a later row.
    """

    def __init__(
        self,
        times: Floats,
        log_strikes: Floats,
        quoted: Floats,
        log_forwards: Floats,
        pieces: int,
        later: tuple[float, ...],
    ) -> None:
        self.knots = knots = _knots(log_strikes, pieces)
        self.basis = BSpline(np.pad(knots, 3, "edge"), np.eye(len(knots) + 2), 3)
        middles, widths = (knots[1:] + knots[:-1]) / 2, np.diff(knots)
        points = np.append(knots[:-1, None] + widths[:, None] * np.arange(_CHECKS) / _CHECKS, knots[-1])

        stiffness = np.where(np.isin(points, log_strikes), _QUOTE_WEIGHT, 1.0)
        target = _plain_smiles(log_strikes, quoted, points) * stiffness
        self.plain = np.linalg.lstsq(self.basis(points) * stiffness[:, None], target.T)[0].T.ravel()
        # Derivatives are taken over the distance between quotes, so that none depends on the units.
        changes = [
            weight * self.basis(middles, order) * (pieces * widths[:, None]) ** order
            for order, weight in ((1, 0.1), (2, 1.0), (3, 0.3))
        ]
        one_row = sparse.csr_array(np.vstack([*changes, _QUOTE_WEIGHT * self.basis(log_strikes)]))
        self._roughness = sparse.block_diag([one_row] * len(times), "csr")
        damper = np.vstack([*changes, 0.3 * np.eye(len(knots) + 2)])
        self._damper = sparse.block_diag([sparse.csr_array(damper.T @ damper)] * len(times), "csr")
        self._lay_points(times, log_forwards, points, later)

    def _lay_points(
        self, times: Floats, log_forwards: Floats, points: Floats, later: tuple[float, ...]
    ) -> None:
        """Chooses the checked points, and builds `_readers`, which take the coefficients to smiles there.

        Total variance at a point is `_shares` of its two rows', plus what is `_added` past the last time.
        """
        count, size = len(times), len(self.knots) + 2
        last_variance = np.exp(self.basis(log_forwards[-1]) @ self.plain[-size:])
        blocks: list[list[list[sparse.csr_array]]] = [[[], [], []], [[], [], []]]
        columns = []
        for row in range(count):
            earlier = max(row - 1, 0)
            moneyness = np.union1d(points - log_forwards[row], self.knots - log_forwards[earlier])
            moneyness = moneyness[np.abs(moneyness) < _REACH / 2]
            # Each is a share of the later row, a variance added, and for a calendar the log of time's growth.
            checks = [(1.0, 0.0, 0.0)]
            if row:
                checks += [(share, 0.0, 0.0) for share in (0.2, 0.5, 0.8)]
                checks.append((0.0, 0.0, np.log(times[row] / times[earlier])))
            if row == count - 1:
                checks += [(1.0, multiple * last_variance, 0.0) for multiple in later]
            columns += [np.column_stack([moneyness, np.tile(check, (len(moneyness), 1))]) for check in checks]
            for side, own in enumerate((earlier, row)):
                placed = sparse.eye_array(size, count * size, k=own * size)
                for order in range(3):
                    block = sparse.csr_array(self.basis(moneyness + log_forwards[own], order)) @ placed
                    blocks[side][order] += [block] * len(checks)
        self._moneyness, share, self._added, self._growth = np.vstack(columns).T
        self._shares = np.array([1 - share, share])
        self._readers = [[sparse.vstack(orders, "csr") for orders in side] for side in blocks]

    def _slacks(self, coefficients: Floats) -> _Slacks:
        """Works out the density factor, or for a calendar check Δln(w)/Δln(t), at each checked point.

        w is the total variance at the log-moneyness k, and u is the log of each row's. With d for ∂/∂k, the
        factor is (1 − k·dw/(2w))² − (dw²/4)·(1/w + 1/4) + ddw/2.
        """
        read = np.array([[reader @ coefficients for reader in side] for side in self._readers])
        u, du, ddu = read[:, 0], read[:, 1], read[:, 2]
        parts, k = self._shares * np.exp(u), self._moneyness
        w, dw = parts.sum(axis=0) + self._added, (parts * du).sum(axis=0)
        ddw = (parts * (ddu + du**2)).sum(axis=0)
        skew = 1 - k * dw / (2 * w)
        density = skew**2 - dw**2 / 4 * (1 / w + 1 / 4) + ddw / 2
        by_w = skew * k * dw / w**2 + dw**2 / (4 * w**2)
        by_dw = -skew * k / w - dw / 2 * (1 / w + 1 / 4)
        slopes = parts[:, None] * np.stack(
            [by_w + by_dw * du + (ddu + du**2) / 2, by_dw + du, np.full_like(u, 0.5)], axis=1
        )
        calendar = self._growth > 0
        growth = self._growth[calendar]
        density[calendar] = (u[1] - u[0])[calendar] / growth
        slopes[..., calendar] = 0.0
        slopes[:, 0, calendar] = np.outer([-1, 1], 1 / growth)
        return _Slacks(density, slopes, np.abs(k) < _DEVIATIONS * np.sqrt(w) + w / 2)

    def least_slack(self, coefficients: Floats) -> float:
        """Gives the smallest slack among the points that matter. A negative one is an arbitrage."""
        slacks = self._slacks(coefficients)
        return float(slacks.values[slacks.matters].min(initial=np.inf))

    def improved(self, coefficients: Floats, margin: float) -> Floats:
        """Moves the coefficients toward a slack of `margin` everywhere, by Levenberg-Marquardt steps."""
        weight, damping = 0.3 / margin**1.5, 1.0

        def residuals(trial: Floats, slacks: _Slacks, chosen: NDArray[np.bool_]) -> Floats:
            shortfall = np.minimum(slacks.values[chosen] - margin, 0.0)
            return np.append(self._roughness @ (trial - self.plain), weight * shortfall)

        slacks = self._slacks(coefficients)
        matters = slacks.matters
        for _ in range(_STEPS):
            # A point that has once mattered stays, or steps could go back and forth over it for ever.
            matters = matters | slacks.matters
            short = matters & (slacks.values < margin)
            jacobian = sparse.vstack([self._roughness, weight * self._jacobian(slacks, short)], "csr")
            gradient, curvature = jacobian.T @ residuals(coefficients, slacks, short), jacobian.T @ jacobian
            before = np.sum(residuals(coefficients, slacks, matters) ** 2)
            for _ in range(_TRIES):
                trial = coefficients - spsolve((curvature + damping * self._damper).tocsc(), gradient)
                if (after := np.sum(residuals(trial, slacks := self._slacks(trial), matters) ** 2)) < before:
                    break
                damping *= 5
            else:
                break
            coefficients, damping = trial, damping / 4
            if after > 0.9995 * before and not (slacks.matters & ~matters).any():
                break
        return coefficients

    def _jacobian(self, slacks: _Slacks, chosen: NDArray[np.bool_]) -> sparse.csr_array:
        """Gives the derivatives of the chosen points' slacks in the coefficients, a row for each point."""
        points = np.flatnonzero(chosen)
        return sum(
            sparse.diags_array(slopes[points]) @ reader[points]
            for readers, side in zip(self._readers, slacks.slopes, strict=True)
            for reader, slopes in zip(readers, side, strict=True)
        )
