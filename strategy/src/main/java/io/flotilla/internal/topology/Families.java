package io.flotilla.internal.topology;

import com.google.common.math.IntMath;
import java.math.RoundingMode;
import java.util.List;
import java.util.stream.IntStream;

/** The named topologies, each for any number of workers. */
public final class Families {
  private Families() {}

  /** Returns a cycle in rank order. */
  public static Mixing ring(int size) {
    return Mixing.metropolis(size, i -> IntStream.of((i + 1) % size, (i + size - 1) % size));
  }

  /** Returns a path in rank order. */
  public static Mixing line(int size) {
    return Mixing.metropolis(size, i -> IntStream.of(i + 1, i - 1));
  }

  /** Returns a star around rank 0. */
  public static Mixing star(int size) {
    return Mixing.metropolis(size, i -> IntStream.range(0, i == 0 ? size : 1));
  }

  /** Returns the squarest grid that wraps both ways. */
  public static Mixing torus(int size) {
    int rows =
        IntStream.rangeClosed(1, (int) Math.sqrt(size)).filter(r -> size % r == 0).max().orElse(1);
    int columns = size / rows;
    return Mixing.metropolis(
        size,
        i -> {
          int row = i - i % columns;
          return IntStream.of(
              row + (i + 1) % columns,
              row + (i + columns - 1) % columns,
              (i + columns) % size,
              (i + size - columns) % size);
        });
  }

  /** Returns a cube, less the corners beyond the last rank. */
  public static Mixing hypercube(int size) {
    return Mixing.metropolis(size, i -> IntStream.range(0, bits(size)).map(bit -> i ^ (1 << bit)));
  }

  /** Returns all joined to all. */
  public static Mixing complete(int size) {
    return Mixing.metropolis(size, i -> IntStream.range(0, size));
  }

  /**
   * Returns about log2(size) pairings. For a power of two they are the cube's dimensions, which
   * reach the exact mean. Otherwise each is a reflection, of which the first two already connect
   * everyone.
   */
  public static List<Mixing> onePeer(int size) {
    boolean cube = IntMath.isPowerOfTwo(size);
    return IntStream.range(0, Math.max(1, bits(size)))
        .mapToObj(k ->
            Mixing.of(
                size,
                i -> IntStream.of(cube ? i ^ (1 << k) : Math.floorMod((1 << k) - 1 - i, size)),
                (i, j) -> 0.5))
        .toList();
  }

  private static int bits(int size) {
    return IntMath.log2(size, RoundingMode.CEILING);
  }
}
