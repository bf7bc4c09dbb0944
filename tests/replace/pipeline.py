"""A program that knows nothing of scipy_accel."""

import multiprocessing
import sys
import threading

from scipy.optimize import minimize, rosen


def in_a_worker(start):
    return minimize(rosen, [start, 0], method="L-BFGS-B").x.tolist()


def in_a_thread():
    print(minimize(rosen, [0, 0], bounds=[(0, 2)] * 2, callback=lambda x: print(x[0])).fun)


if __name__ == "__main__":
    for way in sorted({"spawn", "fork"} & {*multiprocessing.get_all_start_methods()}):
        with multiprocessing.get_context(way).Pool(1) as pool:
            print(pool.map(in_a_worker, [0.1, 0.2, 0.3]))
    (thread := threading.Thread(target=in_a_thread)).start()
    thread.join()

    from sklearn.datasets import load_iris
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV
    from statsmodels.datasets import nile
    from statsmodels.tsa.arima.model import ARIMA

    search = GridSearchCV(LogisticRegression(max_iter=999), {"C": [0.1, 1]}, cv=2, n_jobs=2)
    print(search.fit(*load_iris(return_X_y=True)).best_estimator_.coef_.tolist())
    print(ARIMA(nile.load_pandas().data["volume"].to_numpy(), order=(1, 1, 1)).fit().llf)
    print(sys.argv[1:])
