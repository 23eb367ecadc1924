"""Fit the regressions by EM: complete the gaps, regress, and repeat."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import gaussian_filter1d

from xvariography.autoregression.means import station_coefficients
from xvariography.autoregression.model import Autoregression, Skeleton
from xvariography.autoregression.prior import choose_predictors, fit_prior
from xvariography.autoregression.series import Series, lagged, typical_gaps
from xvariography.autoregression.smoother import Smoother

# Three passes do for outages. Stations that ran for a short time gain from more, which a small table affords.
_PASSES, _PASSES_IF_SMALL, _SMALL = 3, 6, 50_000
_LOCAL_PASSES = 2
# A prior's strength is the number of rows that it is worth.
_STRENGTHS = (10.0, 50.0, 200.0, 800.0, 3200.0)  # of the stationary prior. Each station takes the likeliest.
_LOCAL_STRENGTH = 150.0  # of the whole record's regressions, within a stretch of it
_VARIANCE_STRENGTH = 30.0
_MEAN_STRENGTH = 100.0  # of the network's cycles, for a station's
_SHIFT_SHARE = 0.03  # A covariate's coefficient is held this much less firmly than a slope.
_SPELL_STEPS = 2.0  # the width of the running mean that finds calm and rough spells
_SPELL_STRENGTH = 3.0  # in innovations, of the usual variance against that running mean


@dataclass(frozen=True, eq=False)
class _Completed:
    """Anomalies with expected values in their gaps, a draw of the errors of those, and each row's weight.

    The draw stands in for the gaps' covariance, which would cost more than all the rest.
    """

    mean: np.ndarray
    noise: np.ndarray
    weights: np.ndarray


def fit_autoregression(series: Series, points: np.ndarray) -> Autoregression:
    """The regressions for stations at these embedded points. Every station has a value."""
    means = station_coefficients(series.values, series.design, _MEAN_STRENGTH)
    residuals = series.values - series.design @ means
    spread, order = float(np.sqrt(np.nanmean(residuals**2))) or 1.0, _affordable_order(series.values)
    prior = fit_prior(residuals / spread, points, order)
    frame = Skeleton(means, spread, prior, choose_predictors(points, order))
    slopes, variances = frame.stationary(order)
    start = Autoregression(frame, slopes, np.zeros(means.T.shape), variances)
    passes = _PASSES_IF_SMALL if residuals.size <= _SMALL else _PASSES
    return _refined(start, series, np.ones(len(residuals)), passes, _STRENGTHS)[0]


def adapted(
    model: Autoregression, series: Series, relevance: np.ndarray
) -> tuple[Autoregression, np.ndarray]:
    """The model refitted to a stretch of time, with itself as the prior, and the weights of that stretch.

    Stations move together differently in summer and winter, and instruments drift. Each row counts as much
    as its `relevance`, from 0 to 1.
    """
    return _refined(model, series, relevance, _LOCAL_PASSES, (_LOCAL_STRENGTH,))


def spell_weights(model: Autoregression, series: Series) -> np.ndarray:
    """For each row, one over the factor by which its innovations' variance exceeds the usual one."""
    return _complete(model, series, np.ones(len(series.values)), np.random.default_rng(0)).weights


def _affordable_order(values: np.ndarray) -> int:
    """The longest lag, from 1 to 4. The smoother's matrices have about (lags × gaps at a time) rows."""
    return int(np.clip(min(160 / (typical_gaps(values) + 1), 400 / values.shape[1], len(values) / 20), 1, 4))


def _refined(
    prior: Autoregression, series: Series, relevance: np.ndarray, passes: int, strengths: tuple[float, ...]
) -> tuple[Autoregression, np.ndarray]:
    model, weights, random = prior, np.ones(len(relevance)), np.random.default_rng(0)
    for _ in range(passes):
        completed = _complete(model, series, weights, random)
        model, weights = _regress(prior, series, completed, relevance, strengths), completed.weights
    return model, weights


def _complete(
    model: Autoregression, series: Series, weights: np.ndarray, random: np.random.Generator
) -> _Completed:
    whitening = model.whitening(series, weights)
    smoother = Smoother(model.frame.anomalies(series), whitening)
    noise = smoother.noise(random)
    squares = (whitening.filtered(smoother.mean) - whitening.offsets) ** 2 + whitening.filtered(noise) ** 2
    running = gaussian_filter1d(squares.sum(axis=1), _SPELL_STEPS)
    return _Completed(
        smoother.mean, noise, (_SPELL_STRENGTH + squares.shape[1]) / (_SPELL_STRENGTH + running)
    )


def _regress(
    prior: Autoregression,
    series: Series,
    completed: _Completed,
    relevance: np.ndarray,
    strengths: tuple[float, ...],
) -> Autoregression:
    """Each station's Bayesian regression, on the rows at which it has a value."""
    frame, order = prior.frame, prior.frame.prior.order
    counts = relevance * (series.age >= order)
    roots, gaps = np.sqrt(counts * completed.weights)[:, None], np.isnan(series.values)
    mean = np.hstack([lagged(completed.mean, order), series.design]) * roots
    noise = np.hstack([lagged(completed.noise, order), np.zeros(series.design.shape)]) * roots
    whole, covariates = mean.T @ mean + noise.T @ noise, np.arange(-series.design.shape[1], 0)
    slopes, shifts, variances = prior.slopes.copy(), prior.shifts.copy(), prior.variances.copy()
    for station, count in enumerate(counts @ ~gaps):
        if not count:
            continue
        used = frame.predictors[station] >= 0
        predictors = frame.predictors[station, used]
        size, columns = len(predictors), np.r_[predictors, covariates, station]
        absent = np.vstack([table[gaps[:, station]][:, columns] for table in (mean, noise)])
        gram = whole[np.ix_(columns, columns)] - absent.T @ absent
        # From here on, the last variable is what the prior's regression leaves unexplained.
        before = np.r_[slopes[station, used], shifts[station]]
        gram[-1] -= before @ gram[:-1]
        gram[:, -1] -= gram[:, :-1] @ before
        precision = _SHIFT_SHARE * np.eye(len(before))
        precision[:size, :size] = frame.prior.between(predictors)
        _, change, squares = min(
            (_ridge(gram, s * precision, s, count) for s in strengths), key=lambda f: f[0]
        )
        slopes[station, used] += change[:size]
        shifts[station] += change[size:]
        variances[station] = (squares + _VARIANCE_STRENGTH * variances[station]) / (
            count + _VARIANCE_STRENGTH
        )
    return replace(prior, slopes=slopes, shifts=shifts, variances=variances)


def _ridge(
    gram: np.ndarray, penalty: np.ndarray, strength: float, count: float
) -> tuple[float, np.ndarray, float]:
    """Regress the last variable on the others: the deviance, the coefficients and the penalised squares.

    The deviance is −2 log marginal likelihood. Up to a constant that is count · log(squares) + log |XᵀX + P|
    − log |P|, where P is the penalty, which is proportional to `strength`.
    """
    root = np.linalg.cholesky(gram[:-1, :-1] + penalty)
    change = lapack.dpotrs(root, gram[:-1, -1], lower=True)[0]
    squares = max(gram[-1, -1] - change @ gram[:-1, -1], 1e-12)
    return count * np.log(squares) + 2 * np.log(root.diagonal() / np.sqrt(strength)).sum(), change, squares
