package io.flotilla.internal.topology;

import static com.google.common.base.Preconditions.checkState;

import java.util.List;
import java.util.stream.IntStream;
import org.ejml.data.DMatrixRMaj;
import org.ejml.dense.row.CommonOps_DDRM;
import org.ejml.dense.row.factory.DecompositionFactory_DDRM;
import org.ejml.interfaces.decomposition.EigenDecomposition_F64;

/** Measures how fast mixing shrinks the distance to the mean. */
public final class Spectrum {
  private Spectrum() {}

  /** Returns the worst factor by which a round shrinks the squared distance, over a whole cycle. */
  public static double rho(List<Mixing> cycle) {
    DMatrixRMaj product = new DMatrixRMaj(cycle.get(0).dense());
    for (Mixing next : cycle.subList(1, cycle.size())) {
      product = CommonOps_DDRM.mult(new DMatrixRMaj(next.dense()), product, null);
    }
    // Taking the mean out leaves every eigenvalue but the 1.
    CommonOps_DDRM.add(product, -1.0 / product.numRows);
    if (CommonOps_DDRM.elementMaxAbs(product) < 1e-14) {
      return 0;
    }
    return cycle.size() == 1
        ? Math.pow(largestEigenvalue(product), 2)
        : Math.pow(
            largestEigenvalue(CommonOps_DDRM.multTransA(product, product, null)),
            1.0 / cycle.size());
  }

  private static double largestEigenvalue(DMatrixRMaj symmetric) {
    EigenDecomposition_F64<DMatrixRMaj> eigen =
        DecompositionFactory_DDRM.eig(symmetric.numRows, false, true);
    checkState(eigen.decompose(symmetric), "The eigenvalues of the mixing matrix did not converge");
    return IntStream.range(0, eigen.getNumberOfEigenvalues())
        .mapToDouble(i -> Math.abs(eigen.getEigenvalue(i).real))
        .max()
        .orElseThrow();
  }
}
