package io.flotilla.internal.topology;

import static com.google.common.base.Preconditions.checkArgument;

import java.util.function.IntFunction;
import java.util.function.ToDoubleBiFunction;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Checks a matrix that a person wrote, and undoes the rounding of its entries. */
public final class TypedMatrix {
  /** Lets 0.33 pass for a third. */
  private static final double ROW_TOLERANCE = 0.0101;

  private static final double ENTRY_TOLERANCE = 0.00501;
  private static final double EXACT = 1e-12;
  private static final int MAX_DENOMINATOR = 16;

  private TypedMatrix() {}

  /** Returns the matrix with exact sums, or says which row is wrong. */
  public static Mixing read(double[][] typed) {
    check(typed);
    double[][] fractions =
        Stream.of(typed)
            .map(row -> DoubleStream.of(row).map(TypedMatrix::fraction).toArray())
            .toArray(double[][]::new);
    double[][] matrix = !isExact(typed) && isExact(fractions) ? fractions : typed;
    int size = matrix.length;
    ToDoubleBiFunction<Integer, Integer> symmetric = (i, j) -> (matrix[i][j] + matrix[j][i]) / 2;
    IntFunction<IntStream> neighbours =
        i -> IntStream.range(0, size).filter(j -> j != i && matrix[i][j] > 0);
    // The diagonal takes up the rounding, unless that would make it negative.
    double fullest =
        IntStream.range(0, size)
            .mapToDouble(
                i -> neighbours.apply(i).mapToDouble(j -> symmetric.applyAsDouble(i, j)).sum())
            .max()
            .orElseThrow();
    if (IntStream.range(0, size).allMatch(i -> matrix[i][i] == 0)) {
      // What rounding leaves over for the diagonal must not let a periodic matrix pass.
      Mixing.of(size, neighbours, (i, j) -> 1).checkConverges();
    }
    double shrink = fullest > 1 + EXACT ? fullest : 1;
    return Mixing.of(size, neighbours, (i, j) -> symmetric.applyAsDouble(i, j) / shrink)
        .checkConverges();
  }

  private static void check(double[][] matrix) {
    int size = matrix.length;
    for (int i = 0; i < size; i++) {
      checkArgument(
          matrix[i].length == size,
          "The mixing matrix is not square: row %s has %s entries, but there are %s rows",
          i,
          matrix[i].length,
          size);
      for (int j = 0; j < size; j++) {
        checkArgument(
            matrix[i][j] >= 0 && Double.isFinite(matrix[i][j]),
            "The mixing matrix must be non-negative and finite: row %s has %s in column %s",
            i,
            matrix[i][j],
            j);
      }
    }
    for (int i = 0; i < size; i++) {
      double sum = DoubleStream.of(matrix[i]).sum();
      checkArgument(
          Math.abs(sum - 1) <= ROW_TOLERANCE,
          "The mixing matrix is not stochastic: row %s sums to %s, not to 1",
          i,
          Float.valueOf((float) sum));
      for (int j = 0; j < size; j++) {
        if (Math.abs(matrix[i][j] - matrix[j][i]) > ENTRY_TOLERANCE
            || (matrix[i][j] == 0) != (matrix[j][i] == 0)) {
          throw new IllegalArgumentException(
              "The mixing matrix is not symmetric: row %d has %s in column %d, but row %d has %s in column %d"
                  .formatted(i, matrix[i][j], j, j, matrix[j][i], i));
        }
      }
    }
  }

  private static boolean isExact(double[][] matrix) {
    return Stream.of(matrix).allMatch(row -> Math.abs(DoubleStream.of(row).sum() - 1) < EXACT);
  }

  /** Returns the simple fraction nearest to an entry, if there is one within rounding. */
  private static double fraction(double entry) {
    double best = entry;
    double error = ENTRY_TOLERANCE;
    for (int denominator = 1; denominator <= MAX_DENOMINATOR && entry > 0; denominator++) {
      double candidate = Math.rint(entry * denominator) / denominator;
      if (candidate > 0 && Math.abs(candidate - entry) < error) {
        best = candidate;
        error = Math.abs(candidate - entry);
      }
    }
    return best;
  }
}
