package io.flotilla.transport.internal.seal;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.primitives.Longs;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.internal.memory.MemoryProvider;
import io.flotilla.transport.testing.internal.Groups;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ThreadLocalRandom;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class SealedLinksTest {
  @ParameterizedTest
  @ValueSource(strings = {"altered", "replayed", "skipped", "reflected"})
  void aMessageThatWasTamperedWithBreaksTheLink(String how) throws IOException {
    JobKeys keys = new JobKeys(Optional.of("secret"));
    Seal seal = new Seal(keys.derive("data", "a", "b"));
    byte[][] sealed = new byte[3][8 + Seal.OVERHEAD];
    for (int i = 0; i < 3; i++) {
      seal.seal(Longs.toByteArray(i + 40), 8, sealed[i], 0);
    }
    switch (how) {
      case "altered" -> sealed[1][3] ^= 1;
      case "replayed" -> sealed[1] = sealed[0];
      case "skipped" -> sealed[1] = sealed[2];
      default -> {
        Seal back = new Seal(keys.derive("data", "b", "a"));
        back.seal(new byte[8], 8, sealed[1], 0);
        back.seal(new byte[8], 8, sealed[1], 0);
      }
    }
    long link = ThreadLocalRandom.current().nextLong();
    try (Transport wire = new MemoryProvider().open(null);
        Outbox out = wire.openOutbox(link, wire.address());
        Inbox in =
            SealedLinks.opening(
                wire.openInbox(link, wire.address()), keys.derive("data", "a", "b"))) {
      for (byte[] message : sealed) {
        out.claim(message.length).put(message);
        out.commit();
      }
      assertThat(in.poll().getLong()).isEqualTo(40);
      in.release();
      assertThatThrownBy(in::poll)
          .isInstanceOf(IOException.class)
          .hasMessageContaining("altered, replayed");
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"aeron", "tcp", "memory"})
  void workersThatAdvertiseDifferentHostsSealAndGetTheSameMean(String transport) {
    List<float[]> means =
        Groups.run(
            2,
            Providers.all().get(transport),
            rank ->
                Map.of(
                    Setting.SECRET,
                    "secret",
                    Setting.ADVERTISE,
                    rank == 0 ? "localhost" : "127.0.0.1"),
            group ->
                Groups.average(group.openCommunicator(), Groups.values(1, group.rank(), 200_001)));
    Groups.assertMean(means, 1, 200_001);
  }
}
