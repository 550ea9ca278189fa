package io.flotilla.transport.internal.seal;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Suppliers;
import com.google.common.hash.HashCode;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Wraps the two ends of any transport's link in a {@link Seal}. The cipher writes to and reads from
 * the link's own buffer, unless that is of a kind on which it is slow.
 */
public final class SealedLinks {
  private static final int MAX_SEALED = 1 << 16;

  private SealedLinks() {}

  /** Returns an outbox that seals each message. */
  public static Outbox sealing(Outbox outbox, HashCode key) {
    return new Sealing(outbox, key, AesGcm.fastest());
  }

  /** Returns an inbox that passes on only what {@link #sealing} sent, once and in order. */
  public static Inbox opening(Inbox inbox, HashCode key) {
    return new Opening(inbox, key, AesGcm.fastest());
  }

  /** The native cipher needs none with the built-in transports, so it is made on first use. */
  private static Supplier<ByteBuffer> detourFor(AesGcm cipher) {
    return Suppliers.memoize(() -> cipher.allocate(MAX_SEALED));
  }

  static final class Sealing implements Outbox {
    private final Outbox link;
    private final AesGcm cipher;
    private final Seal seal;
    private final ByteBuffer plain;
    private final Supplier<ByteBuffer> detour;
    private @Nullable ByteBuffer claimed;

    Sealing(Outbox link, HashCode key, AesGcm cipher) {
      this.link = link;
      this.cipher = cipher;
      seal = new Seal(key, cipher);
      plain = cipher.allocate(MAX_SEALED);
      detour = detourFor(cipher);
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
      plain.clear().limit(requireNonNull(claimed).remaining() - Seal.OVERHEAD);
      if (cipher.isFastOn(claimed)) {
        seal.seal(plain, claimed);
      } else {
        seal.seal(plain, detour.get().clear());
        claimed.put(detour.get().flip());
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

  static final class Opening implements Inbox {
    private final Inbox link;
    private final AesGcm cipher;
    private final Seal seal;
    private final ByteBuffer plain;
    private final Supplier<ByteBuffer> detour;

    Opening(Inbox link, HashCode key, AesGcm cipher) {
      this.link = link;
      this.cipher = cipher;
      seal = new Seal(key, cipher);
      plain = cipher.allocate(MAX_SEALED);
      detour = detourFor(cipher);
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
        ByteBuffer sealed =
            cipher.isFastOn(message) ? message : detour.get().clear().put(message).flip();
        int opened = seal.open(sealed, plain.clear());
        return plain.clear().limit(opened);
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
