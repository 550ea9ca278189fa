package io.flotilla.transport.internal.collective;

import org.jspecify.annotations.Nullable;

/**
 * Ring all-reduce: each of N workers sends 2(N-1)/N of the state, whatever N is.
 *
 * <p>Every worker starts its own {@link Pieces} on their way round the ring. In the first N-1 hops,
 * the reduce-scatter, each worker adds its values to what passes. The last of them divides, and in
 * N-1 more hops, the all-gather, the means reach everyone. Each mean is computed by one worker, so
 * all get the same bits.
 *
 * <p>No hop waits for another. A message is labelled with its hop and its first element, and a
 * worker sends whatever it has: values to pass on, or else more of its own. So what is {@link
 * InFlight} can be little in shared memory and megabytes on a long link.
 *
 * <p>A worker has at most {@link #IN_FLIGHT} bytes of its own sums under way, and room to queue
 * more than that for others. The queues can therefore never all be full, and the ring cannot
 * deadlock however little its links hold.
 */
public final class Ring {
  /**
   * The elements in a full piece. It fixes the order of the sums, so it is part of the protocol. As
   * float32 it just fits in four of loopback's datagrams, where 2^16 would spill into a fifth.
   */
  static final int PIECE = 65_408;

  /** The most bytes that a worker may have started and not yet got back as means. */
  static final int IN_FLIGHT = 16 << 20;

  /** Up to this many elements, two workers save a hop by swapping all and both adding. */
  private static final int SWAP = 1 << 12;

  /** A label has the index of an element in its low bits, and the hop above them. */
  private static final int HOP_SHIFT = 48;

  private static final long ELEMENT_MASK = (1L << HOP_SHIFT) - 1;

  private final Traffic traffic;
  private final Blocks blocks = new Blocks();
  private final ForwardQueue queue = new ForwardQueue();
  private final Pieces pieces;
  private final int piece;
  private final InFlight inFlight;

  private Span span = new Span(ElementType.FLOAT32);
  private int size;
  private int ownPiece;
  private int lastHop;
  private long own;
  private long started;
  private long unreceived;
  private long unfinished;

  /** Makes the ring of one communicator. */
  public Ring(Traffic traffic) {
    this(traffic, PIECE, IN_FLIGHT);
  }

  Ring(Traffic traffic, int piece, int inFlightBytes) {
    this.traffic = traffic;
    this.piece = piece;
    inFlight = new InFlight(inFlightBytes);
    pieces = new Pieces(piece);
  }

  /**
   * Writes the mean of all inputs to the outputs. This worker has a place in a ring of 2 or more.
   */
  public void allReduceMean(
      FusedBuffers buffers, int place, int size, Incoming previous, Outgoing next) {
    this.size = size;
    blocks.takeNonFinite();
    for (int i = 0; i < buffers.spans.size(); i++) {
      begin(buffers.spans.get(i), place);
      while (unreceived > 0 || started < own || !queue.isEmpty()) {
        boolean progressed = send(next);
        progressed |= unreceived > 0 && receive(previous);
        traffic.pacer.pace(progressed, unreceived > 0 ? previous.rank() : next.rank());
      }
    }
  }

  private void begin(Span span, int place) {
    this.span = span;
    long elements = span.bytes() / span.type.bytes;
    int sumBytes = span.type.sumType().bytes;
    if (size == 2 && elements <= Math.min(Math.min(SWAP, piece), inFlight.most() / sumBytes)) {
      pieces.cut(elements, 1);
      ownPiece = lastHop = 0;
      own = unreceived = unfinished = elements;
    } else {
      pieces.cut(elements, size);
      ownPiece = place;
      lastHop = 2 * size - 3;
      own = pieces.total(place);
      unfinished = pieces.total((place + 1) % size);
      // All but our own pieces come as sums, and all but those that we finish come as means.
      unreceived = 2 * elements - own - unfinished;
    }
    started = 0;
    inFlight.reset(size, (long) piece * sumBytes);
    queue.reset(
        size == 2 ? 0 : (int) Math.min(inFlight.most() / sumBytes + 1, elements) * sumBytes);
  }

  private boolean send(Outgoing next) {
    long room = started < own ? inFlight.room() / width(0) : 0;
    // Passing on comes first, while the values are still in the cache. But the round ends a whole
    // circuit after its last piece starts, so the last pieces go ahead.
    if (room > 0 && (queue.isEmpty() || (own - started) * width(0) <= inFlight.bytes())) {
      return start(next, (int) Math.min(pieces.remainder(ownPiece, started), room));
    }
    return !queue.isEmpty() && forward(next);
  }

  /** Sends some of our own values, as the first term of their sums. */
  private boolean start(Outgoing next, int count) {
    long element = pieces.element(ownPiece, started);
    int width = width(0);
    int bytes = next.claim((long) count * width, element);
    if (bytes == 0) {
      return false;
    }
    if (span.type.scale(size) == 1) {
      span.read(false, element * width, next.memory, next.offset, bytes);
    } else {
      add(element, bytes / width, null, next.memory, next.offset);
    }
    next.commit();
    started += bytes / width;
    inFlight.onStarted(bytes);
    return true;
  }

  /** Sends some of the oldest sums or means that wait to be passed on. */
  private boolean forward(Outgoing next) {
    long label = queue.label();
    int hop = (int) (label >>> HOP_SHIFT);
    int width = width(hop);
    long wanted = (long) queue.count() * width;
    boolean partial = isReduceScatter(hop);
    int bytes = next.claim(partial ? Math.min(wanted, queue.readable()) : wanted, label);
    if (bytes == 0) {
      return false;
    }
    if (partial) {
      queue.partialSums.copyTo(queue.readOffset(), next.memory, next.offset, bytes);
    } else {
      span.read(true, (label & ELEMENT_MASK) * width, next.memory, next.offset, bytes);
    }
    next.commit();
    queue.remove(bytes / width, partial ? bytes : 0);
    return true;
  }

  /** Takes in some of the next message, and queues what must go on round the ring. */
  private boolean receive(Incoming previous) {
    int available = previous.available();
    if (available == 0) {
      return false;
    }
    int hop = (int) (previous.label() >>> HOP_SHIFT);
    int width = width(hop);
    long label = previous.label() + previous.consumed() / width;
    long element = label & ELEMENT_MASK;
    int bytes =
        isReduceScatter(hop)
            ? reduceScatter(previous, hop, element, available)
            : allGather(previous, element, available);
    if (bytes == 0) {
      return false;
    }
    int count = bytes / width;
    previous.consume(bytes);
    unreceived -= count;
    if (hop == size - 1) {
      inFlight.onReturned(count * width(0));
    }
    if (hop < lastHop) {
      queue.add(label + (1L << HOP_SHIFT), count, isReduceScatter(hop + 1) ? bytes : 0);
    }
    return true;
  }

  /**
   * Adds our values to partial sums. In the last hop of the reduce-scatter the sums are complete,
   * and become means. Returns the bytes used, which is none while the queue is full.
   */
  private int reduceScatter(Incoming sums, int hop, long element, int available) {
    int width = width(hop);
    if (isReduceScatter(hop + 1)) {
      int bytes = Math.min(available, queue.writable());
      add(element, bytes / width, sums, queue.partialSums, queue.writeOffset());
      return bytes;
    }
    add(element, available / width, sums, null, 0);
    unfinished -= available / width;
    // This is known before the last means leave, so the flag reaches everyone with them.
    traffic.nonFinite |= unfinished == 0 && blocks.takeNonFinite();
    return available;
  }

  /** Keeps means that another worker has computed. Returns the bytes used. */
  private int allGather(Incoming means, long element, int available) {
    span.write(element * span.type.bytes, means.memory, means.offset, available);
    return available;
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
      FusedBuffers.Part part = span.parts.get(index);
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

  private boolean isReduceScatter(int hop) {
    return hop < size - 1;
  }

  /** Returns the bytes that an element takes in a hop. */
  private int width(int hop) {
    return (isReduceScatter(hop) ? span.type.sumType() : span.type).bytes;
  }
}
