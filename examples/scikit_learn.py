"""Logistic regression on raw, unscaled data, where L-BFGS-B gives a ConvergenceWarning."""

import time
import warnings
from contextlib import nullcontext

from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from threadpoolctl import threadpool_limits

from scipy_accel import replace_lbfgsb

threadpool_limits(1)
print(f"{'data':15}{'solver':15}{'iterations':>11}{'seconds':>9}{'objective':>11}  warning")
for name, load in (("breast cancer", load_breast_cancer), ("wine", load_wine)):
    X, y = load(return_X_y=True)
    for solver, block in (("L-BFGS-B", nullcontext), ("gkr_practical", replace_lbfgsb)):
        model = LogisticRegression(max_iter=1000)
        with warnings.catch_warnings(record=True) as caught, block():
            warnings.simplefilter("always", ConvergenceWarning)
            started = time.perf_counter()
            model.fit(X, y)
            seconds = time.perf_counter() - started
        objective = (
            log_loss(y, model.predict_proba(X), normalize=False) + (model.coef_**2).sum() / 2
        )
        warned = any(issubclass(w.category, ConvergenceWarning) for w in caught)
        row = f"{name:15}{solver:15}{model.n_iter_.max():11}{seconds:9.3f}{objective:11.4f}"
        print(row, " ConvergenceWarning" if warned else " none")
