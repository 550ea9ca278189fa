package io.flotilla.transport.internal.memory;

import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.VarHandle;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import org.agrona.BitUtil;
import org.jspecify.annotations.Nullable;

/**
 * One end of a queue of messages in a buffer that one writer and one reader share.
 *
 * <p>The buffer holds the two positions, on cache lines of their own, and then records: a length,
 * padding and the message. A length of {@link #WRAP} sends the reader back to the start.
 */
final class MessageRing implements Outbox, Inbox {
  private static final int WRITTEN = 0;
  private static final int READ = 128;
  private static final int RECORDS = 256;
  private static final int CAPACITY = 1 << 20;
  private static final int MAX_MESSAGE = 1 << 16;
  private static final int ALIGNMENT = 64;
  private static final int HEADER = 8;
  private static final int WRAP = -1;
  private static final VarHandle POSITION =
      MethodHandles.byteBufferViewVarHandle(long[].class, ByteOrder.nativeOrder());

  /** The length of the shared buffer, which starts as zeros. */
  static final int LENGTH = RECORDS + CAPACITY;

  private final ByteBuffer shared;
  private final ByteBuffer window;
  private final Runnable onClose;
  private long position;
  private long next;
  private long otherEnd;

  MessageRing(ByteBuffer shared, Runnable onClose) {
    this.shared = shared.duplicate().order(ByteOrder.nativeOrder());
    this.window = shared.duplicate();
    this.onClose = onClose;
  }

  @Override
  public int maxMessageLength() {
    return MAX_MESSAGE - HEADER;
  }

  @Override
  public @Nullable ByteBuffer claim(int length) {
    int record = BitUtil.align(HEADER + length, ALIGNMENT);
    int toEnd = LENGTH - offset(position);
    long start = record > toEnd ? position + toEnd : position;
    if (start + record - otherEnd > CAPACITY) {
      otherEnd = (long) POSITION.getAcquire(shared, READ);
      if (start + record - otherEnd > CAPACITY) {
        return null;
      }
    }
    shared.putInt(offset(position), WRAP).putInt(offset(start), length);
    return message(start, length);
  }

  @Override
  public void commit() {
    position = next;
    POSITION.setRelease(shared, WRITTEN, position);
  }

  @Override
  public @Nullable ByteBuffer poll() throws IOException {
    if (position == otherEnd) {
      otherEnd = (long) POSITION.getAcquire(shared, WRITTEN);
      if (position == otherEnd) {
        return null;
      }
    }
    boolean wraps = shared.getInt(offset(position)) == WRAP;
    long start = wraps ? position + LENGTH - offset(position) : position;
    int length = shared.getInt(offset(start));
    if (length < 0 || length > LENGTH - offset(start) - HEADER) {
      throw new IOException("shared memory holds a message of impossible length " + length);
    }
    return message(start, length);
  }

  @Override
  public void release() {
    position = next;
    POSITION.setRelease(shared, READ, position);
  }

  @Override
  public void close() {
    onClose.run();
  }

  private ByteBuffer message(long start, int length) {
    next = start + BitUtil.align(HEADER + length, ALIGNMENT);
    int from = offset(start) + HEADER;
    return window.limit(from + length).position(from);
  }

  private static int offset(long position) {
    return RECORDS + (int) (position & (CAPACITY - 1));
  }
}
