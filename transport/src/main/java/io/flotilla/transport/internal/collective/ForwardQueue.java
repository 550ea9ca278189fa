package io.flotilla.transport.internal.collective;

/**
 * The runs of elements that a ring has received and has yet to pass on, oldest first.
 *
 * <p>A run is a label and a count. Finished means stay in the outputs, and partial sums in a
 * circular buffer that this class keeps.
 */
final class ForwardQueue {
  /** The partial sums of the queued runs, in the order of the runs. */
  Memory partialSums = Memory.allocate(0);

  private long[] labels = new long[64];
  private int[] counts = new int[64];
  private int first;
  private int runs;
  private int capacity;
  private int readOffset;
  private int heldBytes;

  /** Empties the queue, and makes room for so many bytes of partial sums. */
  void reset(int capacity) {
    if (partialSums.bytes.capacity() < capacity) {
      partialSums = Memory.allocate(capacity);
    }
    this.capacity = capacity;
    first = runs = readOffset = heldBytes = 0;
  }

  boolean isEmpty() {
    return runs == 0;
  }

  /** Returns the label of the oldest run's first element. */
  long label() {
    return labels[first];
  }

  /** Returns how many elements the oldest run has. */
  int count() {
    return counts[first];
  }

  /** Returns where the oldest partial sum lies. */
  int readOffset() {
    return readOffset;
  }

  /** Returns how many bytes of partial sums lie there before the buffer wraps. */
  int readable() {
    return Math.min(heldBytes, capacity - readOffset);
  }

  /** Returns where the next partial sum goes. */
  int writeOffset() {
    return (readOffset + heldBytes) % capacity;
  }

  /** Returns how many bytes fit there. */
  int writable() {
    return Math.min(capacity - heldBytes, capacity - writeOffset());
  }

  /** Adds a run, for which so many bytes of partial sums have just been written. */
  void add(long label, int count, int partialBytes) {
    heldBytes += partialBytes;
    int last = slot(runs - 1);
    if (runs > 0 && labels[last] + counts[last] == label) {
      counts[last] += count;
      return;
    }
    if (runs == labels.length) {
      grow();
    }
    labels[slot(runs)] = label;
    counts[slot(runs)] = count;
    runs++;
  }

  /** Takes elements from the start of the oldest run, with so many bytes of partial sums. */
  void remove(int count, int partialBytes) {
    heldBytes -= partialBytes;
    // An empty queue restarts at offset zero, so a worker that keeps up reuses the same cache
    // lines.
    readOffset = heldBytes == 0 ? 0 : (readOffset + partialBytes) % capacity;
    labels[first] += count;
    counts[first] -= count;
    if (counts[first] == 0) {
      first = slot(1);
      runs--;
    }
  }

  private int slot(int run) {
    return (first + run) & (labels.length - 1);
  }

  private void grow() {
    long[] moreLabels = new long[2 * runs];
    int[] moreCounts = new int[2 * runs];
    for (int run = 0; run < runs; run++) {
      moreLabels[run] = labels[slot(run)];
      moreCounts[run] = counts[slot(run)];
    }
    labels = moreLabels;
    counts = moreCounts;
    first = 0;
  }
}
