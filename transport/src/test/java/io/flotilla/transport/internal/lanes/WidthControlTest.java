package io.flotilla.transport.internal.lanes;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.Random;
import java.util.function.IntToDoubleFunction;
import java.util.stream.LongStream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Runs the control over simulated paths, with rounds, noise and a clock that drifts. */
class WidthControlTest {
  /** In bytes a nanosecond. It is 1 Gbit/s. */
  private static final double RATE = 0.125;

  private static double limitOnEachFlow(int width) {
    return width * RATE;
  }

  private static double besideOneFlow(int width) {
    return RATE * width / (width + 1);
  }

  static LongStream seeds() {
    return LongStream.range(0, 10);
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void aLimitOnEachFlowIsPassedWithinSeconds(long seed) {
    int most = 2 + (int) seed % 7;
    Link link = new Link(seed, most);
    link.run(WidthControlTest::limitOnEachFlow, 3);
    assertThat(link.run(WidthControlTest::limitOnEachFlow, 60)).isGreaterThan(0.9 * most * RATE);
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void aFlowBesideTheLanesKeepsNearlyHalf(long seed) {
    assertThat(new Link(seed, 8).run(WidthControlTest::besideOneFlow, 60)).isLessThan(0.55 * RATE);
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void aLinkThatGathersSpeedDoesNotCreditItsLanes(long seed) {
    Link link = new Link(seed, 8);
    double[] rate = {RATE / 30};
    link.run(width -> rate[0] = Math.min(RATE, rate[0] * 1.01), 5);
    assertThat(link.widest).isEqualTo(2);
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void lanesStopWhereTheCardIsFull(long seed) {
    Link link = new Link(seed, 8);
    IntToDoubleFunction path = width -> Math.min(width, 2.2) * RATE;
    link.run(path, 60);
    assertThat(link.meanWidth).isBetween(1.8, 2.4);
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void theWidthFollowsAPathThatChanges(long seed) {
    Link link = new Link(seed, 4);
    link.run(WidthControlTest::limitOnEachFlow, 60);
    link.run(WidthControlTest::besideOneFlow, 20);
    assertThat(link.run(WidthControlTest::besideOneFlow, 40)).isLessThan(0.55 * RATE);
    link.run(WidthControlTest::limitOnEachFlow, 20);
    assertThat(link.run(WidthControlTest::limitOnEachFlow, 40)).isGreaterThan(3.6 * RATE);
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void aLinkThatWaitsForItsSenderTriesNoLanes(long seed) {
    Link link = new Link(seed, 4);
    link.sendingNs = (long) (2 * Link.MESSAGE / RATE);
    link.run(WidthControlTest::limitOnEachFlow, 20);
    assertThat(link.meanWidth).isEqualTo(1);
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void lanesThatNeverOpenDoNotPinTheWidth(long seed) {
    Link link = new Link(seed, 4);
    link.open = 3;
    link.run(WidthControlTest::limitOnEachFlow, 3);
    assertThat(link.run(WidthControlTest::limitOnEachFlow, 20)).isGreaterThan(1.8 * RATE);
    link.run(WidthControlTest::besideOneFlow, 30);
    assertThat(link.run(WidthControlTest::besideOneFlow, 40)).isLessThan(0.55 * RATE);
  }

  /**
   * A sender that hands in a whole round at once, as into deep buffers, and a receiver that often
   * comes late and then finds messages ready.
   */
  private static final class Link {
    static final int MESSAGE = 64 << 10;

    private final Random random;
    private final WidthControl control;
    private final long clockOffsetNs;
    private final long delayNs;
    private long nowNs;
    private int width = 1;
    int open = LaneCount.MOST;
    long sendingNs = 5_000;
    double meanWidth;
    int widest;

    Link(long seed, int most) {
      random = new Random(seed);
      control = new WidthControl(most);
      nowNs = random.nextLong();
      clockOffsetNs = random.nextLong();
      delayNs = random.nextInt(20_000_000);
    }

    /** Runs rounds until the path has been busy for so long, and returns its mean rate. */
    double run(IntToDoubleFunction rateAtWidth, int seconds) {
      double busyNs = 0;
      double widthNs = 0;
      long bytes = 0;
      while (busyNs < seconds * 1e9) {
        nowNs += random.nextInt(200_000_000);
        long sentNs = nowNs;
        long servedNs = nowNs;
        nowNs += random.nextBoolean() ? 0 : delayNs + random.nextInt(20_000_000);
        control.onResume(nowNs);
        double rate = 0.85 + 0.3 * random.nextDouble();
        for (int left = 100 + random.nextInt(300); left > 0; left--) {
          // The sender is at most 4 MB ahead, and so hears a request that much later.
          width = left % 64 == 0 ? StripedOutbox.widthFor(control.wanted(), open) : width;
          double serviceNs = MESSAGE / (rate * rateAtWidth.applyAsDouble(width));
          sentNs = Math.max(sentNs + sendingNs - servedNs, (long) (-64 * serviceNs)) + servedNs;
          servedNs += Math.max(0, sentNs - servedNs) + (long) serviceNs;
          nowNs += Math.max(10_000, servedNs + delayNs - nowNs);
          control.onMessage(width, MESSAGE, sendersClock(sentNs), nowNs);
          busyNs += serviceNs;
          widthNs += width * serviceNs;
          widest = Math.max(widest, width);
          bytes += MESSAGE;
        }
      }
      meanWidth = widthNs / busyNs;
      return bytes / busyNs;
    }

    private long sendersClock(long ns) {
      return clockOffsetNs + ns - ns / 20_000;
    }
  }
}
