"""U-CARE's test of independence in a table of counts."""

import numpy as np
from scipy import special

from jcrr.analysis.gof.chi_square import UNTESTED, Outcome
from jcrr.analysis.gof.pooling import is_sparse


def independence(table: np.ndarray) -> Outcome:
    """Test whether the rows of a pooled table have the same distribution."""
    if not (table.any(axis=0).all() and table.any(axis=1).all()):
        return UNTESTED
    expected = np.outer(table.sum(axis=1) / table.sum(), table.sum(axis=0))
    if is_sparse(table):
        # Pooling leaves a table sparse only at 2 x 2, so the chi-square is a squared normal.
        statistic = special.ndtri_exp(fisher_log_p(table) - np.log(2)) ** 2
        method = "Fisher"
    else:
        statistic = ((table - expected) ** 2 / expected).sum()
        method = "Pearson"
    df = (table.shape[0] - 1) * (table.shape[1] - 1)
    z = np.sign(table[0, 0] - expected[0, 0]) * np.sqrt(statistic) if df == 1 else np.nan
    return Outcome(float(statistic), df, float(z), method)


def fisher_log_p(table: np.ndarray) -> float:
    """Fisher's two-sided test of a 2 x 2 table: the log-probability of the tables no likelier than it."""
    (a, b), (c, d) = table.astype(float)
    shifts = np.arange(-min(a, d), min(b, c))
    # Ratios of neighbouring tables keep the precision that factorials of large counts would lose.
    ratios = (b - shifts) * (c - shifts) / ((a + shifts + 1) * (d + shifts + 1))
    log_weights = np.concatenate([[0.0], np.cumsum(np.log(ratios))])
    # The margin keeps tables that tie with the observed one.
    extreme = log_weights <= log_weights[int(min(a, d))] + 1e-7
    return float(special.logsumexp(log_weights[extreme]) - special.logsumexp(log_weights))
