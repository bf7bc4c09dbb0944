"""The applied problems of the benchmarks: generated ones, and scikit-learn's bundled data."""

from dataclasses import replace

import numpy as np
from sklearn import datasets
from sklearn.preprocessing import scale

from scipy_accel import problems


def with_intercept(X):
    return np.column_stack([X, np.ones(len(X))])


def on_real_data():
    cancer, digits, wine = (
        datasets.load_breast_cancer(),
        datasets.load_digits(),
        datasets.load_wine(),
    )
    diabetes = datasets.load_diabetes(scaled=False)
    for kind, prepare in (("raw", np.asarray), ("scaled", scale)):
        C, D, W, B = (prepare(data.data) for data in (cancer, digits, wine, diabetes))
        yield f"ridge diabetes {kind}", problems.ridge(with_intercept(B), diabetes.target)
        yield f"ridge digits {kind}", problems.ridge(with_intercept(D), digits.target)
        yield f"log-cosh diabetes {kind}", problems.log_cosh(with_intercept(B), diabetes.target)
        yield f"logistic cancer {kind}", problems.logistic(with_intercept(C), cancer.target, mu=1)
        odd = digits.target % 2
        yield f"logistic digits {kind}", problems.logistic(with_intercept(D), odd, mu=1)
        yield f"softmax wine {kind}", problems.softmax(with_intercept(W), wine.target)
        yield f"softmax digits {kind}", problems.softmax(with_intercept(D), digits.target)
        yield f"nnls diabetes {kind}", problems.nnls(with_intercept(B), diabetes.target)
        yield f"nnls digits {kind}", problems.nnls(D[1:].T, D[0])
        yield f"svm cancer {kind}", problems.svm_dual(C, cancer.target)
        yield f"svm digits {kind}", problems.svm_dual(D, odd)
    yield "poisson diabetes", problems.poisson(diabetes.data, diabetes.target)
    yield "poisson digits", problems.poisson(digits.data, digits.target)
    yield "nmf digits", problems.nmf(digits.data[:300], rank=8)


def generated():
    for n, L in ((50, 1e2), (500, 1e3), (2000, 1e4)):
        yield f"box quadratic {n}", problems.box_quadratic(n, L)
    yield "ridge 300", problems.ridge(n=300, L=1e4)
    yield "logistic 300", problems.logistic(n=300, L=1e4)
    yield "log-cosh 300", problems.log_cosh(n=300, L=1e4)
    yield "worst function 500", problems.worst_function(500)
    yield "rosenbrock 100", problems.rosenbrock(100)
    yield "nnls 1000", problems.nnls(n=1000)
    yield "svm 600", problems.svm_dual(n=600)
    yield "softmax 50", problems.softmax(n=50)
    yield "poisson 1000", problems.poisson(n=1000)
    yield "obstacle 50²", problems.obstacle(50)
    yield "deblurring 64²", problems.deblurring(side=64)
    yield "nmf 40", problems.nmf()


def large():
    """Bounded problems with 10,000 variables or more."""
    yield "box quadratic 50000", problems.box_quadratic(50_000, 1e4)
    yield "nnls 50000", problems.nnls(n=50_000)
    yield "poisson 20000", problems.poisson(n=20_000)
    yield "obstacle 100²", problems.obstacle(100)
    yield "obstacle 200²", problems.obstacle(200)
    yield "deblurring 128²", problems.deblurring(side=128)
    yield "nmf digits all", problems.nmf(datasets.load_digits().data, rank=6)


def load(*groups):
    groups = groups or (on_real_data, generated, large)
    return [replace(problem, name=name) for group in groups for name, problem in group()]
