package io.flotilla.transport.internal.collective;

import static com.google.common.base.Preconditions.checkState;

import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/**
 * The stream of bytes to one peer. If its link breaks it simply never has room again: whether the
 * peer has died is for the membership to say.
 */
public final class Outgoing {
  private final Traffic traffic;
  private final Outbox outbox;
  private final int rank;
  private @Nullable IOException broken;
  private long attempt;
  private int sequence;
  private long bytesSent;
  private boolean unflushed;
  private boolean leavesHost;

  /** The claimed message's memory. */
  Memory memory = Memory.allocate(0);

  /** Where its payload goes. */
  int offset;

  /** Takes over an outbox. */
  public Outgoing(Traffic traffic, Outbox outbox, int rank) {
    this.traffic = traffic;
    this.outbox = outbox;
    this.rank = rank;
  }

  /** Notes that the peer is on another host. */
  public void markAsLeavingHost() {
    leavesHost = true;
  }

  /** Returns the peer's rank. */
  public int rank() {
    return rank;
  }

  /** Returns the payload bytes sent to the peer. */
  public long bytesSent() {
    return bytesSent;
  }

  /** Returns what broke the link, if anything did. */
  public @Nullable IOException broken() {
    return broken;
  }

  /** Pushes this attempt's messages on, and returns whether they are all on their way. */
  public boolean flush() {
    try {
      unflushed = unflushed && attempt == traffic.attempt && broken == null && !outbox.flush();
    } catch (IOException e) {
      broken = e;
    }
    return !unflushed;
  }

  /** Closes the link. */
  public void close() {
    outbox.close();
  }

  /** Claims a message for some of the wanted bytes. Returns how many, which may be none. */
  int claim(long wanted, long label) {
    boolean first = attempt != traffic.attempt;
    int header = Traffic.HEADER + (first ? Traffic.TAG : 0);
    int length = (int) Math.min(wanted, (outbox.maxMessageLength() - header) & -Long.BYTES);
    try {
      ByteBuffer message = broken == null ? outbox.claim(header + length) : null;
      if (message == null) {
        return 0;
      }
      memory = memory.onto(message);
      checkState(message.position() % Long.BYTES == 0, "a message must start at a multiple of 8");
      offset = message.position() + header;
      traffic.writeHeader(memory.bytes, message.position(), sequence++, label, first);
    } catch (IOException e) {
      broken = e;
      return 0;
    }
    attempt = traffic.attempt;
    bytesSent += length;
    traffic.bytesSent += length;
    traffic.bytesToOtherHosts += leavesHost ? length : 0;
    return length;
  }

  void commit() {
    unflushed = true;
    try {
      outbox.commit();
    } catch (IOException e) {
      broken = e;
    }
  }

  /** Sends one message of a span's bytes if there is room, and returns its length. */
  int offer(Span span, boolean outputs, long at, long wanted) {
    int length = claim(wanted, 0);
    if (length > 0) {
      span.read(outputs, at, memory, offset, length);
      commit();
    }
    return length;
  }

  /** Sends one message of some memory if there is room, and returns its length. */
  int offer(Memory from, int at, int wanted) {
    int length = claim(wanted, 0);
    if (length > 0) {
      from.copyTo(at, memory, offset, length);
      commit();
    }
    return length;
  }
}
