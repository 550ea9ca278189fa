package io.flotilla.transport.internal.congestion;

import static io.flotilla.transport.internal.congestion.SimulatedPath.MS;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.math.Quantiles;
import java.util.stream.DoubleStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.ShrinkingMode;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Rounds over simulated links. The times are simulated too, so they are the same on every run. */
class SendControlTest {
  private static final int ROUND = 6_800_000;

  @Property(tries = 40, seed = "6", shrinking = ShrinkingMode.OFF)
  void fillsAnyLinkAndSeldomOverflowsItsQueue(
      @ForAll @IntRange(min = 1, max = 150) int roundTripMs,
      @ForAll @IntRange(min = 50, max = 1000) int mbits,
      @ForAll @IntRange(min = 256, max = 8192) int queueKb) {
    SimulatedPath path = warm(new SimulatedPath(roundTripMs, mbits, queueKb, 1));
    path.transmissions = path.overflowed = 0;
    assertThat(medianOverLimit(path)).isLessThan(1.25);
    assertThat((double) path.overflowed / path.transmissions).isLessThan(0.03);
  }

  @ParameterizedTest
  @ValueSource(ints = {2, 20, 80})
  void overflowsARoutersQueueWithUnderTwoPercentFromTheFirstByte(int roundTripMs) {
    SimulatedPath path = warm(new SimulatedPath(roundTripMs, 100, 256, 1));
    assertThat(medianOverLimit(path)).isLessThan(1.05);
    assertThat((double) path.overflowed / path.transmissions).isLessThan(0.02);
  }

  @ParameterizedTest
  @ValueSource(doubles = {0.001, 0.01, 0.05})
  void randomLossCostsItsRepairAndNoRate(double loss) {
    SimulatedPath path = new SimulatedPath(20, 1000, 4096, 2);
    path.loss = loss;
    assertThat(medianOverLimit(warm(path))).isLessThan(loss < 0.02 ? 1.5 : 2);
    assertThat((double) path.resent() / (path.lost + path.overflowed)).isBetween(0.99, 1.05);
  }

  @ParameterizedTest
  @ValueSource(ints = {2, 20, 80})
  void aNewLinkReachesItsSpeedThoughTheReceiverSeldomRuns(int roundTripMs) {
    SimulatedPath path = new SimulatedPath(roundTripMs, 1000, 16_384, 1);
    path.receiverStallNs = 12 * MS;
    path.burst(ROUND);
    path.burst(ROUND);
    assertThat(path.burst(ROUND) / path.limitNs(ROUND)).isLessThan(1.3);
    assertThat(path.overflowed).isZero();
  }

  @Test
  void learnsThatAPathReordersAndStopsResending() {
    SimulatedPath path = new SimulatedPath(10, 300, 4096, 3);
    path.reordering = path.duplication = 0.05;
    long resentWhileLearning = warm(path).resent();
    assertThat(medianOverLimit(path)).isLessThan(1.1);
    assertThat(path.resent() - resentWhileLearning).isLessThan(10);
  }

  @Test
  void theFirstRoundAfterAMinuteIsAsFastAsAnyWhateverTheClocksDo() {
    for (double drift : new double[] {-5e-4, 0, 5e-4}) {
      SimulatedPath path = new SimulatedPath(80, 1000, 16_384, 4);
      path.drift = drift;
      warm(path).pause(60_000 * MS);
      assertThat(path.burst(ROUND) / path.limitNs(ROUND)).isLessThan(1.05);
    }
  }

  @Test
  void aQueueOnTheWayBackDoesNotSlowTheWayOut() {
    SimulatedPath path = warm(new SimulatedPath(4, 100, 256, 5));
    path.reverseQueueNs = 20 * MS;
    assertThat(medianOverLimit(path)).isLessThan(1.1);
  }

  @Test
  void followsALinkThatBecomesSlowerFasterOrLonger() {
    SimulatedPath path = warm(new SimulatedPath(20, 1000, 512, 6));
    path.bytesPerNs /= 10;
    assertThat(medianOverLimit(warm(path))).isLessThan(1.1);
    path.bytesPerNs *= 10;
    assertThat(medianOverLimit(warm(path))).isLessThan(1.1);
    path.roundTripNs *= 4;
    for (int i = 0; i < 20; i++) {
      warm(path);
    }
    assertThat(medianOverLimit(path)).isLessThan(1.25);
  }

  @Test
  void sendsLittleIntoAnOutageAndResumesSoonAfterIt() {
    SimulatedPath path = warm(new SimulatedPath(20, 100, 256, 7));
    path.loss = 1;
    path.offer(100_000, 8_000 * MS);
    assertThat(path.resent() - path.overflowed).isLessThan(40);
    path.loss = 0;
    assertThat(path.burst(0)).isLessThan(400 * MS);
  }

  private static SimulatedPath warm(SimulatedPath path) {
    for (int i = 0; i < 8; i++) {
      round(path);
    }
    return path;
  }

  private static double medianOverLimit(SimulatedPath path) {
    return Quantiles.median().compute(DoubleStream.generate(() -> round(path)).limit(9).toArray());
  }

  private static double round(SimulatedPath path) {
    double overLimit = path.burst(ROUND) / path.limitNs(ROUND);
    path.pause(path.roundTripNs);
    return overLimit;
  }
}
