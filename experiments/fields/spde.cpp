// Poisson counts on an SPDE field with an intercept, for tmb_peer.R.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
    DATA_VECTOR(y);
    DATA_SPARSE_MATRIX(basis);
    DATA_SPARSE_MATRIX(mass);
    DATA_SPARSE_MATRIX(stiffness);
    DATA_SPARSE_MATRIX(squared);
    DATA_INTEGER(with_data);
    PARAMETER(log_variance);
    PARAMETER(log_lengthscale);
    PARAMETER_VECTOR(field);
    PARAMETER(intercept);

    Type square = 2 * exp(-2 * log_lengthscale);
    Type scale = exp(-log_variance) / Type(4 * M_PI);
    Eigen::SparseMatrix<Type> precision =
        scale * square * mass + Type(2) * scale * stiffness + scale / square * squared;
    // TMB::normalize adds the determinant, which is far quicker than taping its factorisation.
    Type total = density::GMRF(precision, false)(field);
    if (!with_data) return total + intercept * intercept / 2;
    vector<Type> rate = exp(basis * field + intercept);
    return total - dpois(y, rate, true).sum();
}
