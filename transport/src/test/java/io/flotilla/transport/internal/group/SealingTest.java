package io.flotilla.transport.internal.group;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.reflect.Reflection;
import io.flotilla.transport.Transport;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.testing.internal.Groups;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Which links of a job with a secret are left in the clear. */
class SealingTest {
  @ParameterizedTest
  @CsvSource({
    "aeron,127.0.0.1,false",
    "aeron,localhost,false",
    "aeron-udp,127.0.0.1,false",
    "aeron-udp,localhost,true",
    "tcp,127.0.0.1,false",
    "tcp,localhost,true",
    "memory,localhost,false"
  })
  void onlySharedMemoryAndAnAddressOfThisHostAreProof(
      String transport, String host, boolean sealed) {
    assertThat(sealedRanks(Providers.all().get(transport), host))
        .isEqualTo(sealed ? List.of(List.of(1), List.of(0)) : List.of(List.of(), List.of()));
  }

  @Test
  void aUsersTransportMayGoAnywhereAndIsAlwaysSealed() {
    TransportProvider users =
        Groups.provider(context -> {
          Transport real = Providers.all().get("memory").open(context);
          return Reflection.newProxy(
              Transport.class, (proxy, method, arguments) -> method.invoke(real, arguments));
        });
    assertThat(sealedRanks(users, "127.0.0.1")).containsExactly(List.of(1), List.of(0));
  }

  private static List<List<Integer>> sealedRanks(TransportProvider provider, String host) {
    return Groups.run(
        2,
        provider,
        rank -> Map.of(Setting.SECRET, "secret", Setting.ADVERTISE, host),
        group -> {
          List<Integer> sealed = group.sealedRanks();
          assertThat(Groups.average(group.openCommunicator(), new float[] {group.rank()}))
              .containsExactly(0.5f);
          return sealed;
        });
  }
}
