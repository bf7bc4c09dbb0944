"""A kernel SVM on scikit-learn's digits, solved by gkr_practical and by L-BFGS-B."""

from sklearn.datasets import load_digits

from scipy_accel import compare, gkr_practical, problems

digits = load_digits()
svm = problems.svm_dual(digits.data, digits.target % 2)
print(f"Telling odd from even digits: {svm.x0.size} variables, each between 0 and 10.\n")

# Each row is minimize(svm.fun, svm.x0, jac=True, bounds=svm.bounds, method=...).
methods = [gkr_practical, "L-BFGS-B"]
comparison = compare(svm.fun, svm.x0, jac=True, bounds=svm.bounds, methods=methods, gtol=1e-5)
print(comparison)
comparison.plot().figure.savefig("quickstart.png", dpi=110)
print("\nThe convergence plot is in quickstart.png.")
