"""The model's formulas as Sun and Wu (2022) print them, with matrices over time."""

import numpy as np
from scipy.special import multigammaln

from xvariography.network.gauged.conjugate import Hyperparameters
from xvariography.network.gauged.gaps import Moments, fill_from_network
from xvariography.network.gauged.staircase import Staircase


def small_case(seed=0, late=(0, 0, 0, 4, 4, 9), count=16):
    """A staircase and an arbitrary prior."""
    random, size = np.random.default_rng(seed), len(late)
    running = np.arange(count)[:, None] >= np.array(late)
    values = 3 + random.normal(size=(count, 1)) + random.normal(size=(count, size))
    design = np.column_stack([np.ones(count), random.normal(size=count)])
    classes = np.eye(2)[:, np.arange(size) % 2]
    record = Staircase(np.where(running, values, np.nan), design, classes, random.random((size, 2)), running)
    kernel = np.array([0.3, 1.0, 0.4, 0.5])
    prior = Hyperparameters(random.normal(size=(2, 2)), np.array([0.7, 0.2]), kernel, 4.0 + np.array(late))
    filled = fill_from_network(record, Moments(np.zeros((2, size)), np.eye(size)))
    return record, filled, prior


def stair_terms(record, prior, stair, values):
    """A stair's location U, row scale A, Λ and δ, given complete values of the stations before it."""
    own, before = stair, slice(stair.start)
    mean = record.design @ prior.class_means @ record.classes
    scale = prior.strength[stair.start] * prior.covariance(record.distances)
    h = np.linalg.inv(scale[before, before])
    slopes, residuals = h @ scale[before, own], (values - mean)[:, before]
    rows = np.eye(len(mean)) + record.design * prior.spread @ record.design.T + residuals @ h @ residuals.T
    lam = scale[own, own] - scale[own, before] @ slopes
    return mean[:, own] + residuals @ slopes, rows, lam, prior.strength[stair.start] + stair.stop + 1


def matric_t_log_density(deviation, rows, columns, freedom):
    n, m = deviation.shape
    inner = np.eye(n) + np.linalg.solve(rows, deviation) @ np.linalg.solve(columns, deviation.T) / freedom
    constant = multigammaln((freedom + n + m - 1) / 2, n) - multigammaln((freedom + n - 1) / 2, n)
    logs = [np.linalg.slogdet(matrix)[1] for matrix in (rows, columns, inner)]
    return constant - (n * m * np.log(freedom * np.pi) + np.dot([m, n, freedom + n + m - 1], logs)) / 2
