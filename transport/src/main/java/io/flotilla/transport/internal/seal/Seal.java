package io.flotilla.transport.internal.seal;

import com.google.common.hash.HashCode;
import com.google.common.hash.Hashing;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.security.GeneralSecurityException;
import javax.crypto.Cipher;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.SecretKeySpec;

/**
 * Seals or opens the messages that go one way under one chain of keys.
 *
 * <p>The nonce is the count of messages so far, and is not sent. A message that is replayed,
 * reordered or follows a dropped one therefore fails to open, like one that was altered.
 *
 * <p>AES-GCM is safe only for so much data under one key: TLS 1.3 stops at about 360 GB, and QUIC
 * at 2<sup>23</sup> packets. Both ends count what has passed, and so move to the next key at the
 * same message with no word between them.
 */
public final class Seal {
  /** How much longer a message is when sealed. */
  public static final int OVERHEAD = 16;

  private static final long BYTES_PER_KEY = 1L << 32;
  private static final long MESSAGES_PER_KEY = 1L << 20;

  private final Cipher cipher;
  private final long bytesPerKey;
  private final ByteBuffer nonce = ByteBuffer.allocate(12);
  private SecretKeySpec key;
  private long count;
  private long bytes;

  /** Uses the JDK's cipher. The key must seal no other stream of messages. */
  public Seal(HashCode key) {
    this(key, AesGcm.JDK);
  }

  Seal(HashCode key, AesGcm implementation) {
    this(key, implementation, BYTES_PER_KEY);
  }

  Seal(HashCode key, AesGcm implementation, long bytesPerKey) {
    this.bytesPerKey = bytesPerKey;
    this.key = new SecretKeySpec(key.asBytes(), "AES");
    cipher = implementation.newCipher();
  }

  /** Seals the next message, and writes it at an offset. */
  public void seal(byte[] plain, int length, byte[] sealed, int offset) {
    seal(ByteBuffer.wrap(plain, 0, length), ByteBuffer.wrap(sealed, offset, length + OVERHEAD));
  }

  /** Seals what remains of one buffer into another. */
  void seal(ByteBuffer plain, ByteBuffer sealed) {
    try {
      next(Cipher.ENCRYPT_MODE, plain.remaining()).doFinal(plain, sealed);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("AES-GCM failed", e);
    }
  }

  /** Opens the next message, which lies at an offset, and returns its length. */
  public int open(byte[] sealed, int offset, int length, byte[] plain) throws IOException {
    return open(ByteBuffer.wrap(sealed, offset, length), ByteBuffer.wrap(plain));
  }

  /** Opens what remains of one buffer into another, and returns its length. */
  @CanIgnoreReturnValue
  int open(ByteBuffer sealed, ByteBuffer plain) throws IOException {
    if (sealed.remaining() < OVERHEAD) {
      throw new IOException("a message is too short to be sealed");
    }
    try {
      return next(Cipher.DECRYPT_MODE, sealed.remaining() - OVERHEAD).doFinal(sealed, plain);
    } catch (GeneralSecurityException e) {
      throw new IOException("a message was altered, replayed or sealed with another secret", e);
    }
  }

  private Cipher next(int mode, int length) throws GeneralSecurityException {
    if (bytes >= bytesPerKey || count == MESSAGES_PER_KEY) {
      HashCode renewed =
          Hashing.hmacSha256(key.getEncoded()).hashString("flotilla/renew", StandardCharsets.UTF_8);
      key = new SecretKeySpec(renewed.asBytes(), "AES");
      bytes = count = 0;
    }
    bytes += length;
    cipher.init(mode, key, new GCMParameterSpec(8 * OVERHEAD, nonce.putLong(4, count++).array()));
    return cipher;
  }
}
