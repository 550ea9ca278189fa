package io.flotilla.transport.internal.seal;

import static java.util.Objects.requireNonNull;

import com.google.common.hash.HashCode;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/** Wraps the two ends of any transport's link in a {@link Seal}. */
public final class SealedLinks {
  private static final int MAX_SEALED = 1 << 16;

  private SealedLinks() {}

  /** Returns an outbox that seals each message. */
  public static Outbox sealing(Outbox outbox, HashCode key) {
    return new Sealing(outbox, new Seal(key));
  }

  /** Returns an inbox that passes on only what {@link #sealing} sent, once and in order. */
  public static Inbox opening(Inbox inbox, HashCode key) {
    return new Opening(inbox, new Seal(key));
  }

  // Both ends work on arrays, where the JDK's cipher is fastest.
  private static final class Sealing implements Outbox {
    private final Outbox link;
    private final Seal seal;
    private final ByteBuffer plain = ByteBuffer.allocate(MAX_SEALED);
    private final byte[] sealed = new byte[MAX_SEALED];
    private @Nullable ByteBuffer claimed;

    Sealing(Outbox link, Seal seal) {
      this.link = link;
      this.seal = seal;
    }

    @Override
    public int maxMessageLength() {
      return Math.min(MAX_SEALED, link.maxMessageLength()) - Seal.OVERHEAD;
    }

    @Override
    public @Nullable ByteBuffer claim(int length) throws IOException {
      claimed = link.claim(length + Seal.OVERHEAD);
      return claimed == null ? null : plain.clear().limit(length);
    }

    @Override
    public void commit() throws IOException {
      int length = requireNonNull(claimed).remaining();
      seal.seal(plain.array(), length - Seal.OVERHEAD, sealed);
      claimed.put(sealed, 0, length);
      link.commit();
    }

    @Override
    public boolean flush() throws IOException {
      return link.flush();
    }

    @Override
    public void close() {
      link.close();
    }
  }

  private static final class Opening implements Inbox {
    private final Inbox link;
    private final Seal seal;
    private final ByteBuffer plain = ByteBuffer.allocate(MAX_SEALED);
    private final byte[] sealed = new byte[MAX_SEALED];

    Opening(Inbox link, Seal seal) {
      this.link = link;
      this.seal = seal;
    }

    @Override
    public @Nullable ByteBuffer poll() throws IOException {
      ByteBuffer message = link.poll();
      if (message == null) {
        return null;
      }
      int length = message.remaining();
      if (length > MAX_SEALED) {
        throw new IOException("a message of " + length + " bytes is too long to be sealed");
      }
      message.get(sealed, 0, length);
      link.release();
      return plain.clear().limit(seal.open(sealed, length, plain.array()));
    }

    @Override
    public void release() {
      // The sealed message was released as soon as it was copied.
    }

    @Override
    public void close() {
      link.close();
    }
  }
}
