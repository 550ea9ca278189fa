package io.flotilla.transport.internal.collective;

import com.google.common.math.LongMath;
import java.math.RoundingMode;
import org.jspecify.annotations.Nullable;

/**
 * Ring all-reduce: each of N workers sends 2(N-1)/N of the state, whatever N is.
 *
 * <p>The state is cut into <em>slabs</em> that fit in a cache, and each slab into N
 * <em>pieces</em>. In one <em>hop</em> a worker sends a piece to the next worker and receives
 * another from the one before. The first N-1 hops of a slab add the pieces up; the rest hand the
 * means round. Each mean is computed by one worker, so all get the same bits. A hop sends on what
 * the hop before has received so far, so the links never drain.
 */
public final class Ring {
  /**
   * The elements in a full piece. It fixes the order of the sums, so it is part of the protocol. As
   * float32 it just fits in four of loopback's datagrams, where 2^16 would spill into a fifth.
   */
  static final int PIECE = 65_408;

  /** Up to this many elements, two workers save a hop by swapping all and both adding. */
  private static final int SWAP = 1 << 12;

  private final Traffic traffic;
  private final Blocks blocks = new Blocks();
  private final Memory[] partialSums;
  private final int piece;

  private Span span = new Span(ElementType.FLOAT32);
  private int place;
  private int size;
  private boolean swap;
  private int hopsPerSlab;
  private long hops;
  private long sendHop;
  private int sent;
  private long receiveHop;
  private int received;

  /** Makes the ring of one lane. */
  public Ring(Traffic traffic) {
    this(traffic, PIECE);
  }

  Ring(Traffic traffic, int piece) {
    this.traffic = traffic;
    this.piece = piece;
    partialSums =
        new Memory[] {Memory.allocate(piece * Double.BYTES), Memory.allocate(piece * Double.BYTES)};
  }

  /**
   * Writes the mean of all inputs to the outputs. This worker has a place in a ring of 2 or more.
   */
  public void average(Payload payload, int place, int size, Incoming previous, Outgoing next) {
    this.place = place;
    this.size = size;
    blocks.takeNonFinite();
    for (int i = 0; i < payload.spans.size(); i++) {
      span = payload.spans.get(i);
      swap = size == 2 && elements() <= Math.min(SWAP, piece);
      hopsPerSlab = swap ? 1 : 2 * (size - 1);
      hops = hopsPerSlab * LongMath.divide(elements(), (long) piece * size, RoundingMode.UP);
      sendHop = receiveHop = sent = received = 0;
      while (sendHop < hops || receiveHop < hops) {
        boolean progressed = sendHop < hops && send(next);
        // Receiving further ahead would overwrite a partial sum that is still being sent.
        boolean receiving = receiveHop < hops && receiveHop <= sendHop;
        progressed |= receiving && receive(previous);
        traffic.pacer.pace(progressed, receiving ? previous.rank() : next.rank());
      }
    }
  }

  private boolean send(Outgoing next) {
    int hop = (int) (sendHop % hopsPerSlab);
    long start = boundary(sendHop, 0, 0);
    int length = (int) (boundary(sendHop, 0, 1) - start);
    int ready =
        hop == 0 || receiveHop >= sendHop ? length : receiveHop == sendHop - 1 ? received : 0;
    ElementType type = span.type;
    int width = hop < size - 1 ? type.sumType().bytes : type.bytes;
    int wanted = (ready - sent) * width;
    int bytes;
    if (wanted == 0) {
      bytes = 0;
    } else if (hop >= size - 1 || (hop == 0 && type.scale(size) == 1)) {
      bytes = next.offer(span, hop > 0, (start + sent) * width, wanted);
    } else if (hop > 0) {
      bytes = next.offer(partialSums[(int) (sendHop - 1) & 1], sent * width, wanted);
    } else {
      bytes = next.claim(wanted);
      if (bytes > 0) {
        add(start + sent, bytes / width, null, next.memory, next.offset);
        next.commit();
      }
    }
    sent += bytes / width;
    if (sent < length) {
      return bytes > 0;
    }
    sendHop++;
    sent = 0;
    return true;
  }

  private boolean receive(Incoming previous) {
    int hop = (int) (receiveHop % hopsPerSlab);
    long start = boundary(receiveHop, 1, 0);
    int length = (int) (boundary(receiveHop, 1, 1) - start);
    int width = hop < size - 1 ? span.type.sumType().bytes : span.type.bytes;
    int count = length == 0 ? 0 : Math.min(length - received, previous.available() / width);
    if (count > 0) {
      if (hop >= size - 1) {
        span.write((start + received) * width, previous.memory, previous.offset, count * width);
      } else {
        Memory partial = hop < size - 2 ? partialSums[(int) receiveHop & 1] : null;
        add(start + received, count, previous, partial, received * width);
      }
      previous.consume(count * width);
    }
    received += count;
    if (received < length) {
      return count > 0;
    }
    // Known before the piece's last message leaves, so the flag reaches everyone with it.
    traffic.nonFinite |= hop == size - 2 && blocks.takeNonFinite();
    receiveHop++;
    received = 0;
    return true;
  }

  /** Adds our elements to those received, if any. Writes a partial sum, or else the mean. */
  private void add(
      long element, int count, @Nullable Incoming from, @Nullable Memory partial, int offset) {
    ElementType type = span.type;
    ElementType sumType = type.sumType();
    Block block = blocks.of(type);
    float scale = type.scale(size);
    for (int done = 0; done < count; ) {
      long at = (element + done) * type.bytes;
      int index = span.indexAt(at);
      Payload.Part part = span.parts.get(index);
      int inPart = span.offset(index, at);
      int length = Math.min(count - done, Blocks.count(part, inPart));
      block.load(type, part.input(), inPart, length, scale);
      if (from != null) {
        block.add(sumType, from.memory, from.offset + done * sumType.bytes);
      }
      if (partial != null) {
        block.store(sumType, partial, offset + done * sumType.bytes);
      } else {
        block.finish(size * scale);
        block.store(type, part.output(), inPart);
      }
      done += length;
    }
  }

  /**
   * Returns the start (edge 0) or end (edge 1) of the piece that a worker behind us sends in a hop.
   */
  private long boundary(long hop, int behind, int edge) {
    if (swap) {
      return edge * elements();
    }
    long slab = hop / hopsPerSlab * piece * size;
    long length = Math.min((long) piece * size, elements() - slab);
    int index = Math.floorMod(place - behind - hop % hopsPerSlab, size);
    return slab + length * (index + edge) / size;
  }

  private long elements() {
    return span.bytes() / span.type.bytes;
  }
}
