package io.flotilla.transport.internal.seal;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.hash.HashCode;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.security.Security;
import java.util.Optional;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class AesGcmTest {
  private static final HashCode KEY = new JobKeys(Optional.of("secret")).derive("data");

  @Test
  void theNativeCipherLoadsAndIsNotInstalledForTheRestOfTheProgram() {
    assertThat(AesGcm.fastest().fault()).isEmpty();
    assertThat(AesGcm.fastest().newCipher().getProvider().getName()).isEqualTo("Conscrypt");
    assertThat(Security.getProvider("Conscrypt")).isNull();
  }

  @Test
  void aLibraryThatDoesNotLoadLeavesTheJdksCipherAndSaysWhy() {
    AesGcm fallback =
        AesGcm.load(() -> {
          throw new UnsatisfiedLinkError("failed to map segment");
        });
    assertThat(fallback.newCipher().getProvider().getName()).isEqualTo("SunJCE");
    assertThat(fallback.toString()).contains("JDK", "failed to map segment", "workdir=DIR");
  }

  @ParameterizedTest
  @CsvSource({"true,true", "true,false", "false,true", "false,false"})
  void eitherCipherOnEitherKindOfBufferMakesTheSameBytesAndRefusesOthers(
      boolean nativeCipher, boolean direct) throws IOException {
    AesGcm cipher = nativeCipher ? AesGcm.fastest() : AesGcm.JDK;
    Wire wire = new Wire(direct);
    Outbox out = new SealedLinks.Sealing(wire, KEY, cipher);
    Inbox in = new SealedLinks.Opening(wire, KEY, cipher);
    Seal reference = new Seal(KEY);
    for (int length : new int[] {1, 0, 15, 16, 4097, out.maxMessageLength(), 8}) {
      byte[] plain = new byte[length];
      new Random(length).nextBytes(plain);
      byte[] expected = new byte[length + Seal.OVERHEAD];
      reference.seal(plain, length, expected, 0);
      out.claim(length).put(plain);
      out.commit();
      assertThat(wire.poll()).isEqualTo(ByteBuffer.wrap(expected));
      assertThat(in.poll()).isEqualTo(ByteBuffer.wrap(plain));
    }
    out.claim(8).putLong(1);
    out.commit();
    wire.memory.put(Wire.START, (byte) ~wire.memory.get(Wire.START));
    assertThatThrownBy(in::poll).isInstanceOf(IOException.class).hasMessageContaining("altered");
  }

  /** Holds one message, which does not lie at the start of its buffer. */
  private static final class Wire implements Outbox, Inbox {
    static final int START = 24;
    final ByteBuffer memory;
    private int length;

    Wire(boolean direct) {
      memory = direct ? ByteBuffer.allocateDirect(70_000) : ByteBuffer.allocate(70_000);
    }

    @Override
    public int maxMessageLength() {
      return memory.capacity() - START;
    }

    @Override
    public ByteBuffer claim(int length) {
      this.length = length;
      return poll();
    }

    @Override
    public ByteBuffer poll() {
      return memory.limit(START + length).position(START);
    }

    @Override
    public void commit() {}

    @Override
    public void release() {}

    @Override
    public void close() {}
  }
}
