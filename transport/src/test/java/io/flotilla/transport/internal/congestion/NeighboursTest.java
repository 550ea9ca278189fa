package io.flotilla.transport.internal.congestion;

import static io.flotilla.transport.internal.congestion.SimulatedPath.MS;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Simulated links that have a policer, or that another flow uses too. */
class NeighboursTest {
  @ParameterizedTest
  @CsvSource({
    "0.1,20,2500",
    "0.1,20,16",
    "0.1,2,250",
    "0.1,200,64",
    "20,20,2500",
    "20,100,128",
    "80,10,32"
  })
  void keepsToAPolicersRateAndLosesLittle(double roundTripMs, int mbits, int burstKb) {
    SimulatedPath path = new SimulatedPath(roundTripMs, 10_000, 4096, 1);
    path.policedBytesPerNs = mbits / 8e3;
    path.burstBytes = 1000 * burstKb;
    int round = Math.min(8_000_000, 400_000 * mbits);
    assertThat(bytesPerNs(path, round, 5) / path.policedBytesPerNs).isGreaterThan(0.8);
    assertThat((double) path.policed / path.transmissions).isLessThan(0.15);
  }

  @Test
  void hasNoFloorThatIsAboveASlowPolicer() {
    SimulatedPath path = new SimulatedPath(0.1, 10_000, 4096, 1);
    path.policedBytesPerNs = 0.5 / 8e3;
    path.burstBytes = 8000;
    path.burst(200_000);
    path.policed = path.transmissions = 0;
    path.burst(1_500_000);
    assertThat((double) path.policed / path.transmissions).isLessThan(0.15);
  }

  @ParameterizedTest
  @ValueSource(doubles = {0.1, 0.2, 0.33})
  void heavyLossThatNoCutRelievesDoesNotBringTheRateToNothing(double loss) {
    SimulatedPath path = new SimulatedPath(2, 1000, 4096, 1);
    path.loss = loss;
    assertThat(bytesPerNs(path, 6_800_000, 8) / path.bytesPerNs).isGreaterThan(0.2);
  }

  @ParameterizedTest
  @CsvSource({"20,100,256", "20,100,64", "80,100,256", "5,300,128"})
  void keepsAQuarterAgainstBbrAndLeavesItAsMuch(int roundTripMs, int mbits, int queueKb) {
    SimulatedPath path = new SimulatedPath(roundTripMs, mbits, queueKb, 1);
    assertThat(shareBeside(new Rival.Bbr(path.roundTripNs, path.bytesPerNs), path))
        .isBetween(0.25, 0.75);
  }

  @ParameterizedTest
  @CsvSource({"2,256", "20,256", "20,64"})
  void sharesWithCubicAndWithItselfAndLosesLittle(int roundTripMs, int queueKb) {
    for (Rival rival : List.of(new Rival.Cubic(), new Rival.Own(roundTripMs * MS))) {
      SimulatedPath path = new SimulatedPath(roundTripMs, 100, queueKb, 1);
      assertThat(shareBeside(rival, path)).isBetween(0.25, 0.7);
      assertThat((double) path.overflowed / path.transmissions).isLessThan(0.05);
    }
  }

  /** The rival has the link to itself at first. */
  private static double shareBeside(Rival rival, SimulatedPath path) {
    path.share(rival);
    path.pause(2_000 * MS);
    int round = (int) (path.bytesPerNs * 544 * MS);
    bytesPerNs(path, round, 2);
    return bytesPerNs(path, round, 12) / path.bytesPerNs;
  }

  private static double bytesPerNs(SimulatedPath path, int round, int rounds) {
    long tookNs = 0;
    for (int i = 0; i < rounds; i++) {
      tookNs += path.burst(round);
      path.pause(10 * MS);
    }
    return (double) round * rounds / tookNs;
  }
}
