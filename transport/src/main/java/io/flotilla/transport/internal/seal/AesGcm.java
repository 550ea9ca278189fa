package io.flotilla.transport.internal.seal;

import com.google.common.base.Suppliers;
import com.google.common.base.Throwables;
import com.google.common.hash.HashCode;
import io.flotilla.transport.internal.util.Logs;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.security.GeneralSecurityException;
import java.security.Provider;
import java.util.Optional;
import java.util.function.Supplier;
import javax.crypto.Cipher;
import org.conscrypt.Conscrypt;
import org.jspecify.annotations.Nullable;

/**
 * An implementation of AES-GCM: BoringSSL's, through Conscrypt, or the JDK's. Both make the same
 * bytes, so the workers of a job need not agree on one.
 *
 * <p>The first is fast only on direct buffers, and the second only on arrays. Conscrypt is never
 * installed as a provider, so the rest of the program's cryptography stays as it is.
 */
public final class AesGcm {
  /** The JDK's, which needs nothing to be loaded. */
  static final AesGcm JDK = new AesGcm(null, null);

  private static final String TRANSFORMATION = "AES/GCM/NoPadding";
  private static final int TRIAL_LENGTH = 256;
  private static final int WARM_UP_MESSAGES = 20_000;

  // A lambda, unlike a method reference, links to Conscrypt only when it is called.
  private static final Supplier<AesGcm> FASTEST =
      Suppliers.memoize(() -> load(() -> Conscrypt.newProvider()));

  private final @Nullable Provider provider;
  private final @Nullable String fault;

  private AesGcm(@Nullable Provider provider, @Nullable String fault) {
    this.provider = provider;
    this.fault = fault;
  }

  /** Returns the native one if it loads and agrees with the JDK's, and otherwise the JDK's. */
  public static AesGcm fastest() {
    return FASTEST.get();
  }

  static AesGcm load(Supplier<Provider> library) {
    try {
      AesGcm loaded = new AesGcm(library.get(), null);
      exchange(loaded, JDK, 1);
      exchange(JDK, loaded, 1);
      return loaded;
    } catch (IOException | RuntimeException | LinkageError e) {
      AesGcm fallback = new AesGcm(null, Throwables.getRootCause(e).toString());
      Logs.of(AesGcm.class).warn("Sealing with {}", fallback);
      warmUp();
      return fallback;
    }
  }

  /** Returns why the native one is not used, if it is not. */
  public Optional<String> fault() {
    return Optional.ofNullable(fault);
  }

  @Override
  public String toString() {
    if (provider != null) {
      return "BoringSSL's AES-GCM, through Conscrypt";
    }
    return fault == null
        ? "the JDK's AES-GCM"
        : ("the JDK's AES-GCM, which is slower, because Conscrypt cannot be used (%s). It must be"
                + " on the class path, and is unpacked into a directory that must be writable and"
                + " not mounted noexec: name one by java -Dorg.conscrypt.native.workdir=DIR")
            .formatted(fault);
  }

  Cipher newCipher() {
    try {
      return provider == null
          ? Cipher.getInstance(TRANSFORMATION)
          : Cipher.getInstance(TRANSFORMATION, provider);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("There is no AES-GCM", e);
    }
  }

  /** Returns a buffer of the kind on which this is fast. */
  ByteBuffer allocate(int length) {
    return provider == null ? ByteBuffer.allocate(length) : ByteBuffer.allocateDirect(length);
  }

  /** Returns whether a buffer is of that kind. */
  boolean isFastOn(ByteBuffer buffer) {
    return provider == null ? buffer.hasArray() : buffer.isDirect();
  }

  /**
   * The JDK's cipher uses the processor's AES instructions only once the JIT has compiled its
   * callers, and is a hundred times slower until then. The JIT counts calls and not bytes, so with
   * long messages that would take the first hundred megabytes. Short ones get there in a moment.
   */
  private static void warmUp() {
    try {
      exchange(JDK, JDK, WARM_UP_MESSAGES);
    } catch (IOException e) {
      throw new IllegalStateException("AES-GCM cannot open what it has sealed", e);
    }
  }

  private static void exchange(AesGcm sender, AesGcm receiver, int messages) throws IOException {
    HashCode key = new JobKeys(Optional.of(JobKeys.salt())).derive("trial");
    Seal sealing = new Seal(key, sender);
    Seal opening = new Seal(key, receiver);
    ByteBuffer sent = sender.allocate(TRIAL_LENGTH).put(key.asBytes());
    ByteBuffer sealed = sender.allocate(TRIAL_LENGTH + Seal.OVERHEAD);
    ByteBuffer opened = receiver.allocate(TRIAL_LENGTH);
    for (int i = 0; i < messages; i++) {
      sealing.seal(sent.clear(), sealed.clear());
      opening.open(sealed.clear(), opened.clear());
    }
    if (!opened.clear().equals(sent.clear())) {
      throw new IOException("a message did not open to what was sealed");
    }
  }
}
