package io.flotilla.transport.internal.collective;

import static com.google.common.base.Preconditions.checkState;

import io.flotilla.transport.Transport.Inbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/** The stream of bytes from one peer. As with {@link Outgoing}, a broken link just stays empty. */
public final class Incoming {
  private final Traffic traffic;
  private final Inbox inbox;
  private final int rank;
  private @Nullable IOException broken;
  private long attempt;
  private int sequence;
  private boolean held;
  private boolean accepted;
  private long label;
  private int start;
  private int end;

  /** The current message's memory. */
  Memory memory = Memory.allocate(0);

  /** Where its unread bytes start. */
  int offset;

  /** Takes over an inbox. */
  public Incoming(Traffic traffic, Inbox inbox, int rank) {
    this.traffic = traffic;
    this.inbox = inbox;
    this.rank = rank;
  }

  /** Returns the peer's rank. */
  public int rank() {
    return rank;
  }

  /** Returns what broke the link, if anything did. */
  public @Nullable IOException broken() {
    return broken;
  }

  /** Closes the link. */
  public void close() {
    inbox.close();
  }

  /** Returns how many bytes of this attempt can be read at {@link #offset} now. */
  int available() {
    if (accepted && attempt != traffic.attempt) {
      release();
    }
    try {
      while (!accepted && broken == null && (held || poll())) {
        boolean first = (memory.bytes.getShort(offset) & Traffic.FIRST) != 0;
        int order =
            first
                ? traffic.compareTag(memory.bytes, offset, rank)
                : attempt == traffic.attempt ? 0 : -1;
        if (order > 0) {
          return 0;
        } else if (order < 0) {
          attempt = 0;
          release();
        } else {
          label = traffic.readHeader(memory.bytes, offset);
          offset += Traffic.HEADER + (first ? Traffic.TAG : 0);
          start = offset;
          attempt = traffic.attempt;
          accepted = true;
        }
      }
    } catch (IOException e) {
      broken = e;
    }
    return accepted ? end - offset : 0;
  }

  /** Returns the label of the message that is being read. */
  long label() {
    return label;
  }

  /** Returns how many of its bytes have been read. */
  int consumed() {
    return offset - start;
  }

  boolean isMidMessage() {
    return accepted;
  }

  void consume(int bytes) {
    offset += bytes;
    if (offset == end) {
      release();
    }
  }

  /** Copies what is available, up to the wanted length, and returns how much that was. */
  int take(Memory to, int at, int wanted) {
    int length = Math.min(wanted, available());
    if (length > 0) {
      memory.copyTo(offset, to, at, length);
      consume(length);
    }
    return length;
  }

  private boolean poll() throws IOException {
    ByteBuffer message = inbox.poll();
    if (message == null) {
      return false;
    }
    memory = memory.onto(message);
    offset = message.position();
    end = message.limit();
    checkState(offset % Long.BYTES == 0, "a message must start at a multiple of 8");
    int word = end - offset > Traffic.HEADER ? memory.bytes.getChar(offset) : 0;
    if (end - offset <= Traffic.HEADER + ((word & Traffic.FIRST) != 0 ? Traffic.TAG : 0)) {
      throw new IOException("a message is too short");
    }
    if (((word ^ sequence++) & Traffic.SEQUENCE) != 0) {
      throw new IOException("a message is missing, or has come twice");
    }
    held = true;
    return true;
  }

  private void release() {
    inbox.release();
    held = false;
    accepted = false;
  }
}
