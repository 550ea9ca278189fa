package io.flotilla.transport.internal.group;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.google.common.reflect.Reflection;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.Transport;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.testing.internal.Groups;
import java.io.IOException;
import java.net.SocketException;
import java.net.UnknownHostException;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.junit.jupiter.api.Test;

/** Links that cannot be opened at first. */
class LateLinkTest {
  private static final Map<Setting, String> IMPATIENT =
      Map.of(Setting.TIMEOUT, "1s", Setting.JOIN_TIMEOUT, "1m");

  @Test
  void aNameMayTakeLongerThanTheTimeoutToResolve() {
    TransportProvider late = failing(10, new UnknownHostException("late.test"));
    Groups.assertMean(Groups.run(2, late, rank -> IMPATIENT, LateLinkTest::average), 1, 5000);
  }

  @Test
  void aRouteThatNeverComesIsNamed() {
    TransportProvider cut =
        failing(Integer.MAX_VALUE, new SocketException("Network is unreachable"));
    assertThat(Groups.run(2, cut, rank -> IMPATIENT, group -> catchThrowable(() -> average(group))))
        .allSatisfy(failure ->
            assertThat(failure)
                .isInstanceOf(GroupFailureException.class)
                .hasMessageContaining("cannot be opened")
                .hasMessageContaining("Network is unreachable"));
  }

  private static float[] average(Group group) {
    return Groups.average(group.openCommunicator(), Groups.values(1, group.rank(), 5000));
  }

  /** Returns a transport that fails so many of its first calls to open either end. */
  private static TransportProvider failing(int calls, IOException obstacle) {
    return Groups.provider(context -> {
      Transport real = Providers.all().get("memory").open(context);
      Map<String, Integer> made = new ConcurrentHashMap<>();
      return Reflection.newProxy(
          Transport.class,
          (proxy, method, arguments) -> {
            if (method.getName().startsWith("open")
                && made.merge(method.getName(), 1, Integer::sum) <= calls) {
              throw obstacle;
            }
            return method.invoke(real, arguments);
          });
    });
  }
}
