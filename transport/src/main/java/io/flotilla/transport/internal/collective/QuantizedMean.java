package io.flotilla.transport.internal.collective;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/**
 * All-reduce with 8 or 4 bits a value on the wire, and with error feedback.
 *
 * <p>A ring would round a partial sum again at each hop, so its error would grow with the number of
 * workers. Here each worker owns a slice, and gets everyone's values for it directly. It sums them
 * in float32, and sends the rounded mean to all. So a value is rounded twice, in as many bytes as
 * the ring's hops, and all decode the same bits.
 *
 * <p>Each worker adds the error of its last round to its values, and keeps what this one loses. The
 * sum over the workers of the outputs and the errors is therefore that of the inputs and the old
 * errors.
 */
public final class QuantizedMean {
  /** The blocks that are under way at once. They bound the memory, and each slab costs two hops. */
  private static final int SLAB = 1 << 17;

  private static final int LENGTH = Quantizer.LENGTH;

  private final Traffic traffic;
  private final float[] block = new float[LENGTH];
  private final float[] error = new float[LENGTH];
  private Quantizer quantizer = new Quantizer(8);

  /** This worker's values, in whose place the means then arrive. */
  private Memory own = Memory.allocate(0);

  /** The others' values for this worker's slice. */
  private Memory theirs = Memory.allocate(0);

  /** Makes the all-reduce of one communicator. */
  public QuantizedMean(Traffic traffic) {
    this.traffic = traffic;
  }

  /** Walks over the blocks of some float32 buffers. No block holds values of two. */
  private static final class Cursor {
    private final List<FusedBuffers.Part> values;
    private final List<FusedBuffers.Part> errors;
    private int part;
    private long at;

    Cursor(FusedBuffers values, FusedBuffers errors, long firstBlock) {
      this.values = values.parts;
      this.errors = errors.parts;
      skip(firstBlock);
    }

    void skip(long blocks) {
      for (at += blocks; part < values.size() && at >= blocksOf(values.get(part)); part++) {
        at -= blocksOf(values.get(part));
      }
    }

    FusedBuffers.Part value() {
      return values.get(part);
    }

    FusedBuffers.Part error() {
      return errors.get(part);
    }

    void read(Memory from, float[] to) {
      from.floats().get((int) at * LENGTH, to, 0, length());
      Arrays.fill(to, length(), LENGTH, 0);
    }

    void write(float[] from, Memory to) {
      to.floats().put((int) at * LENGTH, from, 0, length());
    }

    private int length() {
      return Math.min(LENGTH, value().bytes() / Float.BYTES - (int) at * LENGTH);
    }
  }

  /**
   * Writes the mean of the values to their outputs, and this worker's new errors to theirs.
   *
   * @param errors has a buffer like each of the values'
   * @param peers all the other workers, in an order that is the same everywhere
   * @param place where this worker would be among them
   */
  public void allReduceMean(
      FusedBuffers values, FusedBuffers errors, int bits, List<AllToAll.Peer> peers, int place) {
    quantizer = new Quantizer(bits);
    long blocks = values.parts.stream().mapToLong(QuantizedMean::blocksOf).sum();
    for (long first = 0; first < blocks; first += SLAB) {
      int count = (int) Math.min(SLAB, blocks - first);
      int size = peers.size() + 1;
      int[] starts = new int[size + 1];
      Arrays.setAll(starts, owner -> (int) ((long) count * owner / size));
      int mine = starts[place + 1] - starts[place];
      own = atLeast(own, count * quantizer.blockBytes());
      theirs = atLeast(theirs, peers.size() * mine * quantizer.blockBytes());

      encode(new Cursor(values, errors, first), count);
      List<AllToAll.Range> inbound = new ArrayList<>();
      for (int peer = 0; peer < peers.size(); peer++) {
        inbound.add(range(theirs, peer * mine, mine));
      }
      AllToAll.exchange(traffic, peers, othersSlices(starts, place), inbound);
      average(new Cursor(values, errors, first + starts[place]), starts[place], mine, size);
      List<AllToAll.Range> means =
          peers.stream().map(any -> range(own, starts[place], mine)).toList();
      AllToAll.exchange(traffic, peers, means, othersSlices(starts, place));
      decode(new Cursor(values, errors, first), count);
    }
  }

  private void encode(Cursor cursor, int count) {
    for (int b = 0; b < count; b++, cursor.skip(1)) {
      cursor.read(cursor.value().input(), block);
      cursor.read(cursor.error().input(), error);
      for (int i = 0; i < LENGTH; i++) {
        block[i] += error[i];
      }
      quantizer.encode(block, own, b * quantizer.blockBytes());
      cursor.write(block, cursor.error().output());
    }
  }

  /**
   * What the rounding of a mean loses is lost on every worker, so its owner keeps it for them all.
   */
  private void average(Cursor cursor, int start, int count, int size) {
    for (int b = 0; b < count; b++, cursor.skip(1)) {
      Arrays.fill(block, 0);
      quantizer.addTo(block, own, (start + b) * quantizer.blockBytes());
      for (int peer = 0; peer < size - 1; peer++) {
        quantizer.addTo(block, theirs, (peer * count + b) * quantizer.blockBytes());
      }
      for (int i = 0; i < LENGTH; i++) {
        block[i] /= size;
      }
      quantizer.encode(block, own, (start + b) * quantizer.blockBytes());
      cursor.read(cursor.error().output(), error);
      for (int i = 0; i < LENGTH; i++) {
        error[i] += size * block[i];
      }
      cursor.write(error, cursor.error().output());
    }
  }

  private void decode(Cursor cursor, int count) {
    for (int b = 0; b < count; b++, cursor.skip(1)) {
      Arrays.fill(block, 0);
      traffic.nonFinite |= !quantizer.addTo(block, own, b * quantizer.blockBytes());
      cursor.write(block, cursor.value().output());
    }
  }

  private List<AllToAll.Range> othersSlices(int[] starts, int place) {
    List<AllToAll.Range> slices = new ArrayList<>();
    for (int owner = 0; owner < starts.length - 1; owner++) {
      if (owner != place) {
        slices.add(range(own, starts[owner], starts[owner + 1] - starts[owner]));
      }
    }
    return slices;
  }

  private AllToAll.Range range(Memory memory, int firstBlock, int blocks) {
    return new AllToAll.Range(
        memory, firstBlock * quantizer.blockBytes(), blocks * quantizer.blockBytes());
  }

  private static Memory atLeast(Memory memory, int length) {
    return memory.bytes.capacity() >= length ? memory : Memory.allocate(length);
  }

  private static int blocksOf(FusedBuffers.Part part) {
    return (part.bytes() / Float.BYTES + LENGTH - 1) / LENGTH;
  }
}
