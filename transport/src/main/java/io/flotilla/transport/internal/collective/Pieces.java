package io.flotilla.transport.internal.collective;

/**
 * How a ring of N workers cuts its elements: into slabs, and each slab into N pieces.
 *
 * <p>The worker at place p starts the sum of piece p of every slab. So the cut fixes the order of
 * the sums, and with it the last bits of the result.
 */
final class Pieces {
  private final int fullPiece;
  private long elements;
  private int size;

  Pieces(int fullPiece) {
    this.fullPiece = fullPiece;
  }

  void cut(long elements, int size) {
    this.elements = elements;
    this.size = size;
  }

  /** Returns how many elements the pieces of a place hold together. */
  long total(int place) {
    long fullSlabs = elements / fullSlab();
    return fullSlabs * fullPiece + start(fullSlabs, place + 1) - start(fullSlabs, place);
  }

  /** Returns where the n-th element of a place's pieces lies among all the elements. */
  long element(int place, long n) {
    return start(n / fullPiece, place) + n % fullPiece;
  }

  /** Returns how many elements there are from that one to the end of its piece. */
  int remainder(int place, long n) {
    return (int) (start(n / fullPiece, place + 1) - element(place, n));
  }

  private long start(long slab, int place) {
    long first = slab * fullSlab();
    return first + Math.min(fullSlab(), elements - first) * place / size;
  }

  private long fullSlab() {
    return (long) fullPiece * size;
  }
}
