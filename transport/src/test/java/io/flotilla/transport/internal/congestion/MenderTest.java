package io.flotilla.transport.internal.congestion;

import static io.flotilla.transport.internal.congestion.SimulatedPath.MS;
import static org.assertj.core.api.Assertions.assertThat;

import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.ShrinkingMode;
import net.jqwik.api.constraints.IntRange;

/** Faults that stop a simulated stream, each of which must be mended well within a timeout. */
class MenderTest {
  private static final int ROUND = 300_000;
  private static final long HALF_A_TIMEOUT_NS = 5_000 * MS;

  @Property(tries = 30, seed = "3", shrinking = ShrinkingMode.OFF)
  void findsTheLongestDatagramThatStillPasses(
      @ForAll @IntRange(min = 1, max = 200) int roundTripMs,
      @ForAll @IntRange(min = 1216, max = 1471) int mtu) {
    SimulatedPath path = running(roundTripMs, 0.01, mtu);
    path.mtu = mtu;
    assertThat(path.burst(ROUND)).isLessThan(HALF_A_TIMEOUT_NS);
    assertThat(path.remedies).containsExactly("shorten to " + (mtu & -32));
  }

  @Property(tries = 20, seed = "4", shrinking = ShrinkingMode.OFF)
  void leavesAPortThatHasGoneDeadAndThenMendsWhatElseIsWrong(
      @ForAll @IntRange(min = 1, max = 100) int roundTripMs, @ForAll long seed) {
    SimulatedPath path = running(roundTripMs, 0.01, seed);
    path.portBlocked = true;
    path.mtu = 1372;
    assertThat(path.burst(ROUND)).isLessThan(HALF_A_TIMEOUT_NS);
    assertThat(path.remedies).containsExactly("move to NEW_SOCKET", "shorten to 1344");
  }

  @Property(tries = 20, seed = "5", shrinking = ShrinkingMode.OFF)
  void takesNeitherAnOutageNorHeavyLossForAFaultOfTheLink(
      @ForAll @IntRange(min = 1, max = 200) int roundTripMs,
      @ForAll @IntRange(min = 100, max = 4000) int outageMs) {
    SimulatedPath path = running(roundTripMs, 0, outageMs);
    path.loss = 1;
    path.offer(ROUND, outageMs * MS);
    assertThat(path.pings).isLessThanOrEqualTo(4 * outageMs / 50);
    path.loss = 0.2;
    path.burst(0);
    assertThat(path.remedies).isEmpty();
  }

  @Property(tries = 20, seed = "6", shrinking = ShrinkingMode.OFF)
  void movesToTcpWhenNoUdpPasses(
      @ForAll @IntRange(min = 1, max = 200) int roundTripMs, @ForAll long seed) {
    SimulatedPath path = running(roundTripMs, 0.01, seed);
    path.udpBlocked = true;
    path.offer(ROUND, HALF_A_TIMEOUT_NS);
    assertThat(path.remedies).containsExactly("move to TCP");
  }

  private static SimulatedPath running(int roundTripMs, double loss, long seed) {
    SimulatedPath path = new SimulatedPath(roundTripMs, 100, 256, seed);
    path.loss = loss;
    path.burst(ROUND);
    return path;
  }
}
