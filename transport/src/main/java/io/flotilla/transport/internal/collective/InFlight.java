package io.flotilla.transport.internal.collective;

/**
 * How many of its own bytes a worker has on their way round a ring, and how many it may have.
 *
 * <p>A long link needs megabytes to stay full. On a short one they would only wait in buffers and
 * fall out of the cache. So the allowance is one piece, and what a fast network carries during the
 * quickest circuit so far. Until the first byte is back, that is the time since it left.
 */
final class InFlight {
  /** The rate that the allowance is sized for, over all workers. It is 16 Gbit/s. */
  private static final double BYTES_PER_NS = 2;

  private final int most;
  private long least;
  private double bytesPerNs;
  private long started;
  private long returned;

  /** The index of the byte whose way round the ring is being timed, or -1 if none is. */
  private long timed;

  private long timedNs;
  private long quickestNs;

  InFlight(int most) {
    this.most = most;
  }

  /** Begins a collective among so many workers, whose pieces have so many bytes. */
  void reset(int size, long pieceBytes) {
    least = pieceBytes;
    bytesPerNs = BYTES_PER_NS / size;
    started = returned = 0;
    timed = -1;
    quickestNs = Long.MAX_VALUE;
  }

  /** Returns the bound on the bytes in flight, whatever the links are. */
  int most() {
    return most;
  }

  long bytes() {
    return started - returned;
  }

  /** Returns how many more bytes may be started now. */
  long room() {
    if (bytes() >= least) {
      long circuitNs = quickestNs == Long.MAX_VALUE ? System.nanoTime() - timedNs : quickestNs;
      if (bytes() >= least + circuitNs * bytesPerNs) {
        return 0;
      }
    }
    return most - bytes();
  }

  void onStarted(int bytes) {
    if (timed < 0) {
      timed = started;
      timedNs = System.nanoTime();
    }
    started += bytes;
  }

  void onReturned(int bytes) {
    returned += bytes;
    if (timed >= 0 && returned > timed) {
      quickestNs = Math.min(quickestNs, System.nanoTime() - timedNs);
      timed = -1;
    }
  }
}
