package io.flotilla.transport.internal.seal;

import com.google.common.hash.HashCode;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.security.GeneralSecurityException;
import javax.crypto.Cipher;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.SecretKeySpec;

/**
 * Seals or opens the messages that go one way under one key.
 *
 * <p>The nonce is the count of messages so far, and is not sent. A message that is replayed,
 * reordered or follows a dropped one therefore fails to open, like one that was altered.
 */
public final class Seal {
  /** How much longer a message is when sealed. */
  public static final int OVERHEAD = 16;

  private final Cipher cipher;
  private final SecretKeySpec key;
  private final ByteBuffer nonce = ByteBuffer.allocate(12);
  private long count;

  /** The key must seal no other stream of messages. */
  public Seal(HashCode key) {
    this.key = new SecretKeySpec(key.asBytes(), "AES");
    try {
      cipher = Cipher.getInstance("AES/GCM/NoPadding");
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("This JVM has no AES-GCM", e);
    }
  }

  /** Seals the next message, and writes it at an offset. */
  public void seal(byte[] plain, int length, byte[] sealed, int offset) {
    try {
      next(Cipher.ENCRYPT_MODE).doFinal(plain, 0, length, sealed, offset);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("AES-GCM failed", e);
    }
  }

  /** Opens the next message, which lies at an offset, and returns its length. */
  public int open(byte[] sealed, int offset, int length, byte[] plain) throws IOException {
    if (length < OVERHEAD) {
      throw new IOException("a message is too short to be sealed");
    }
    try {
      return next(Cipher.DECRYPT_MODE).doFinal(sealed, offset, length, plain);
    } catch (GeneralSecurityException e) {
      throw new IOException("a message was altered, replayed or sealed with another secret", e);
    }
  }

  private Cipher next(int mode) throws GeneralSecurityException {
    cipher.init(mode, key, new GCMParameterSpec(8 * OVERHEAD, nonce.putLong(4, count++).array()));
    return cipher;
  }
}
