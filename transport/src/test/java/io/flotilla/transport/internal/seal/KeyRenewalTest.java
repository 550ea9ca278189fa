package io.flotilla.transport.internal.seal;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.hash.HashCode;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.security.GeneralSecurityException;
import java.util.Optional;
import java.util.Random;
import javax.crypto.Cipher;
import javax.crypto.Mac;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.SecretKeySpec;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Holds the chain of keys to the wire format, worked out with the JDK's own classes. */
class KeyRenewalTest {
  private static final HashCode FIRST = new JobKeys(Optional.of("secret")).derive("data");

  @Test
  void bothEndsMoveToTheNextKeyAfterSoManyBytes() throws Exception {
    Seal sealing = new Seal(FIRST, AesGcm.fastest(), 250);
    Seal opening = new Seal(FIRST, AesGcm.JDK, 250);
    byte[] key = FIRST.asBytes();
    for (int message = 0; message < 10; message++) {
      key = message > 0 && message % 3 == 0 ? renewed(key) : key;
      byte[] plain = new byte[100];
      new Random(message).nextBytes(plain);
      byte[] sealed = new byte[100 + Seal.OVERHEAD];
      sealing.seal(plain, 100, sealed, 0);
      assertThat(sealed).isEqualTo(reference(key, message % 3, plain));
      byte[] opened = new byte[100];
      assertThat(opening.open(sealed, 0, sealed.length, opened)).isEqualTo(100);
      assertThat(opened).isEqualTo(plain);
    }
  }

  @Test
  @Tag("slow")
  void aKeySealsNoMoreThanAMillionMessagesHoweverShort() throws Exception {
    Seal seal = new Seal(FIRST);
    byte[] sealed = new byte[Seal.OVERHEAD];
    for (int message = 0; message <= 1 << 20; message++) {
      seal.seal(sealed, 0, sealed, 0);
    }
    assertThat(sealed).isEqualTo(reference(renewed(FIRST.asBytes()), 0, new byte[0]));
  }

  private static byte[] renewed(byte[] key) throws GeneralSecurityException {
    Mac mac = Mac.getInstance("HmacSHA256");
    mac.init(new SecretKeySpec(key, "HmacSHA256"));
    return mac.doFinal("flotilla/renew".getBytes(StandardCharsets.UTF_8));
  }

  private static byte[] reference(byte[] key, long count, byte[] plain)
      throws GeneralSecurityException {
    Cipher cipher = Cipher.getInstance("AES/GCM/NoPadding");
    byte[] nonce = ByteBuffer.allocate(12).putLong(4, count).array();
    cipher.init(
        Cipher.ENCRYPT_MODE, new SecretKeySpec(key, "AES"), new GCMParameterSpec(128, nonce));
    return cipher.doFinal(plain);
  }
}
