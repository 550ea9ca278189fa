package io.flotilla.transport.internal.congestion;

import static io.flotilla.transport.internal.congestion.SimulatedPath.DATAGRAM;
import static io.flotilla.transport.internal.congestion.SimulatedPath.MS;
import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

/** A link that has opened behind another flow's queue, and has measured a round trip of 32 ms. */
class ContestTest {
  private static final double BEFORE_CUT = 240_000;
  private static final double AFTER_CUT = 190_000;

  private final PathDelay delay = new PathDelay(32 * MS, 0);
  private final Contest contest = new Contest(delay, new LossRate());
  private long nowNs;

  @Test
  void aCutIsTakenBackIfTheDelayReturns() {
    assertThat(windowAfterACutAnd(32, 40)).isEqualTo(BEFORE_CUT);
    assertThat(contest.isOn()).isTrue();
  }

  @Test
  void aCutStaysIfTheQueueOnlySeemsAsLongBecauseThePathProvesShorter() {
    assertThat(windowAfterACutAnd(21, 30)).isEqualTo(AFTER_CUT);
    assertThat(contest.isOn()).isFalse();
  }

  private double windowAfterACutAnd(int drainedMs, int refilledMs) {
    measure(32);
    measure(40);
    contest.onCut(BEFORE_CUT, Double.POSITIVE_INFINITY);
    contest.onOutcome(DATAGRAM, false, AFTER_CUT, 0.5);
    measure(drainedMs);
    measure(refilledMs);
    return contest.onOutcome(DATAGRAM, false, AFTER_CUT, 4);
  }

  /** Reports a lasting round trip, of which the way back takes 10 ms. */
  private void measure(int roundTripMs) {
    Ack ack = new Ack();
    for (int i = 0; i < 20; i++) {
      nowNs += MS;
      ack.arrivedNs = nowNs - 10 * MS;
      delay.add(nowNs - roundTripMs * MS, ack, nowNs);
    }
  }
}
