package io.flotilla.transport.internal.seal;

import static java.util.Objects.requireNonNull;

import com.google.common.hash.HashCode;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/** Wraps the two ends of any transport's link in a {@link Seal}. */
public final class SealedLinks {
  private static final int MAX_SEALED = 1 << 16;

  private static final int WARM_UP_MESSAGES = 20_000;
  private static final int WARM_UP_LENGTH = 256;
  private static final AtomicBoolean warm = new AtomicBoolean();

  private SealedLinks() {}

  /** Returns an outbox that seals each message. */
  public static Outbox sealing(Outbox outbox, HashCode key) {
    warmUp();
    return new Sealing(outbox, new Seal(key));
  }

  /** Returns an inbox that passes on only what {@link #sealing} sent, once and in order. */
  public static Inbox opening(Inbox inbox, HashCode key) {
    warmUp();
    return new Opening(inbox, new Seal(key));
  }

  /**
   * The JDK's cipher uses the processor's AES instructions only once the JIT has compiled its
   * callers, and is a hundred times slower until then. The JIT counts calls and not bytes, so with
   * long messages that would take the first hundred megabytes. Short ones get there in a moment.
   */
  private static void warmUp() {
    if (warm.getAndSet(true)) {
      return;
    }
    HashCode key = new JobKeys(Optional.of(JobKeys.salt())).derive("warm-up");
    Seal sealing = new Seal(key);
    Seal opening = new Seal(key);
    byte[] plain = new byte[WARM_UP_LENGTH];
    byte[] sealed = new byte[WARM_UP_LENGTH + Seal.OVERHEAD];
    try {
      for (int i = 0; i < WARM_UP_MESSAGES; i++) {
        sealing.seal(plain, plain.length, sealed, 0);
        opening.open(sealed, 0, sealed.length, plain);
      }
    } catch (IOException e) {
      throw new IllegalStateException("AES-GCM cannot open what it has sealed", e);
    }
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
      if (claimed.hasArray()) {
        int offset = claimed.arrayOffset() + claimed.position();
        seal.seal(plain.array(), length - Seal.OVERHEAD, claimed.array(), offset);
      } else {
        seal.seal(plain.array(), length - Seal.OVERHEAD, sealed, 0);
        claimed.put(sealed, 0, length);
      }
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
      try {
        if (message.hasArray()) {
          int offset = message.arrayOffset() + message.position();
          return plain.clear().limit(seal.open(message.array(), offset, length, plain.array()));
        }
        message.get(sealed, 0, length);
        return plain.clear().limit(seal.open(sealed, 0, length, plain.array()));
      } finally {
        link.release();
      }
    }

    @Override
    public void release() {
      // The sealed message was released as soon as it was opened.
    }

    @Override
    public void close() {
      link.close();
    }
  }
}
