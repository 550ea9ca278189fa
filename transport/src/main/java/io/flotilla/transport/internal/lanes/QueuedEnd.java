package io.flotilla.transport.internal.lanes;

import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/**
 * One end of a lane that a {@link LaneThread} drives. The round's thread sees only a queue, so the
 * sealing, the opening and the system calls are all the lane thread's.
 */
abstract class QueuedEnd {
  final LaneThread thread;
  final MessageQueue queue = new MessageQueue();
  volatile @Nullable IOException broken;
  private volatile boolean closed;

  QueuedEnd(LaneThread thread) {
    this.thread = thread;
  }

  /** Moves a message between the queue and the link, and returns whether there was one. */
  abstract boolean move() throws IOException;

  /** Is called by the lane's thread. */
  final synchronized boolean pump() {
    try {
      return !closed && broken == null && move();
    } catch (IOException e) {
      broken = e;
      return false;
    }
  }

  /** Closes the link once the lane's thread has let go of it, since closing may unmap buffers. */
  final void detachAnd(Runnable close) {
    closed = true;
    thread.remove(this);
    synchronized (this) {
      close.run();
    }
  }

  /** A sending end. */
  static final class Out extends QueuedEnd implements Outbox {
    private final Outbox link;
    private final int longestMessage;
    private long moved;

    /** How many messages were on their way when the link was last flushed, or -1 before that. */
    private volatile long flushed = -1;

    Out(LaneThread thread, Outbox link) {
      super(thread);
      this.link = link;
      longestMessage = link.maxMessageLength();
    }

    @Override
    public int maxMessageLength() {
      return longestMessage;
    }

    @Override
    public @Nullable ByteBuffer claim(int length) throws IOException {
      checkIntact();
      return queue.isFull() ? null : queue.claim(length);
    }

    @Override
    public void commit() {
      queue.commit();
      thread.wake();
    }

    @Override
    public boolean flush() throws IOException {
      checkIntact();
      return flushed == queue.written();
    }

    @Override
    public void close() {
      detachAnd(link::close);
    }

    @Override
    boolean move() throws IOException {
      ByteBuffer message = queue.poll();
      if (message == null) {
        if (flushed != moved && link.flush()) {
          flushed = moved;
        }
        return false;
      }
      ByteBuffer room = link.claim(message.remaining());
      if (room == null) {
        link.flush();
        return false;
      }
      room.put(message);
      queue.release();
      link.commit();
      moved++;
      return true;
    }

    private void checkIntact() throws IOException {
      IOException fault = broken;
      if (fault != null) {
        throw fault;
      }
    }
  }

  /** A receiving end. */
  static final class In extends QueuedEnd implements Inbox {
    private final Inbox link;

    In(LaneThread thread, Inbox link) {
      super(thread);
      this.link = link;
    }

    @Override
    public @Nullable ByteBuffer poll() throws IOException {
      IOException fault = broken; // What came before the fault is in the queue by now.
      ByteBuffer message = queue.poll();
      if (message == null && fault != null) {
        throw fault;
      }
      return message;
    }

    @Override
    public void release() {
      boolean wasFull = queue.isFull();
      queue.release();
      if (wasFull) {
        thread.wake();
      }
    }

    @Override
    public void close() {
      detachAnd(link::close);
    }

    @Override
    boolean move() throws IOException {
      ByteBuffer message = queue.isFull() ? null : link.poll();
      if (message == null) {
        return false;
      } else if (message.remaining() > MessageQueue.LONGEST_MESSAGE) {
        throw new IOException("the peer sent a message of impossible length");
      }
      queue.claim(message.remaining()).put(message);
      link.release();
      queue.commit();
      return true;
    }
  }
}
