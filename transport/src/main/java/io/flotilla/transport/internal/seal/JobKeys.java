package io.flotilla.transport.internal.seal;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.collect.Lists;
import com.google.common.hash.HashCode;
import com.google.common.hash.HashFunction;
import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import java.security.SecureRandom;
import java.util.HexFormat;
import java.util.Optional;

/** Derives every key of a job from its secret, by HMAC-SHA256 over a purpose and a context. */
public final class JobKeys {
  private static final SecureRandom RANDOM = new SecureRandom();

  private final HashFunction mac;

  /** Without a secret anyone can work the keys out: they then only tell jobs and links apart. */
  public JobKeys(Optional<String> secret) {
    mac = Hashing.hmacSha256(("flotilla/1/" + secret.orElse("")).getBytes(UTF_8));
  }

  /** Returns 128 fresh random bits, in hexadecimal. */
  public static String salt() {
    byte[] salt = new byte[16];
    RANDOM.nextBytes(salt);
    return HexFormat.of().formatHex(salt);
  }

  /** Derives 256 bits. */
  public HashCode derive(String purpose, String... context) {
    Hasher hasher = mac.newHasher();
    for (String part : Lists.asList(purpose, context)) {
      byte[] bytes = part.getBytes(UTF_8);
      hasher.putInt(bytes.length).putBytes(bytes);
    }
    return hasher.hash();
  }
}
