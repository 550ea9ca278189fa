package io.flotilla.transport.internal.group;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;

/**
 * One end of a link that could not be opened yet. Its peer may have died, but a name may also
 * resolve late, or a route be missing for a moment. So it is tried again for as long as it is used.
 */
abstract class LateLink<T> {
  private static final long RETRY_NS = MILLISECONDS.toNanos(200);

  /** Opens the end. */
  interface Opener<T> {
    T open() throws IOException;
  }

  final long sinceNs = System.nanoTime();
  private final Opener<T> opener;
  private IOException obstacle;
  private long triedNs = sinceNs;

  /** Null until it is open. */
  @Nullable T end;

  LateLink(Opener<T> opener, IOException obstacle) {
    this.opener = opener;
    this.obstacle = obstacle;
  }

  /** Returns what keeps it from opening, or null once it is open. */
  final @Nullable IOException obstacle() {
    return end == null ? obstacle : null;
  }

  final void tryToOpen() {
    if (System.nanoTime() - triedNs >= RETRY_NS) {
      try {
        end = opener.open();
      } catch (IOException e) {
        obstacle = e;
        triedNs = System.nanoTime();
      }
    }
  }

  /** A sending end, which has no room until it is open. */
  static final class Out extends LateLink<Outbox> implements Outbox {
    private static final int LEAST_MESSAGE = 256;

    Out(Opener<Outbox> opener, IOException obstacle) {
      super(opener, obstacle);
    }

    @Override
    public int maxMessageLength() {
      return end == null ? LEAST_MESSAGE : end.maxMessageLength();
    }

    @Override
    public @Nullable ByteBuffer claim(int length) throws IOException {
      if (end != null) {
        return end.claim(length);
      }
      tryToOpen();
      return null; // The caller has cut this message to a length that no longer holds.
    }

    @Override
    public void commit() throws IOException {
      requireNonNull(end).commit();
    }

    @Override
    public boolean flush() throws IOException {
      return end == null || end.flush();
    }

    @Override
    public void close() {
      CloseHelper.close(end);
    }
  }

  /** A receiving end, which is empty until it is open. */
  static final class In extends LateLink<Inbox> implements Inbox {
    In(Opener<Inbox> opener, IOException obstacle) {
      super(opener, obstacle);
    }

    @Override
    public @Nullable ByteBuffer poll() throws IOException {
      if (end == null) {
        tryToOpen();
      }
      return end == null ? null : end.poll();
    }

    @Override
    public void release() {
      requireNonNull(end).release();
    }

    @Override
    public void close() {
      CloseHelper.close(end);
    }
  }
}
