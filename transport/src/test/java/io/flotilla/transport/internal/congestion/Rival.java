package io.flotilla.transport.internal.congestion;

import static io.flotilla.transport.internal.congestion.SimulatedPath.DATAGRAM;

import java.util.Arrays;

/** A model of somebody else's TCP flow, which always has data. */
abstract class Rival {
  /** A packet, marked with the bytes delivered before it was sent, or with its number. */
  record Packet(long sentNs, long mark) {}

  long delivered;
  int inFlight;

  abstract boolean maySend(long nowNs);

  abstract void learn(Packet packet, boolean arrived, long nowNs);

  Packet send(long nowNs) {
    inFlight++;
    return new Packet(nowNs, delivered);
  }

  final void onOutcome(Packet packet, boolean arrived, long nowNs) {
    inFlight--;
    delivered += arrived ? DATAGRAM : 0;
    learn(packet, arrived, nowNs);
  }

  /** RFC 9438, with slow start. */
  static final class Cubic extends Rival {
    private double window = 10;
    private double renoWindow;
    private double peak;
    private long cutNs = Long.MIN_VALUE;

    @Override
    boolean maySend(long nowNs) {
      return inFlight < window;
    }

    @Override
    void learn(Packet packet, boolean arrived, long nowNs) {
      if (packet.sentNs <= cutNs) {
        return;
      } else if (!arrived) {
        peak = window;
        window = renoWindow = Math.max(2, 0.7 * window);
        cutNs = nowNs;
      } else if (peak == 0) {
        window++;
      } else {
        double target = peak + 0.4 * Math.pow((nowNs - cutNs) / 1e9 - Math.cbrt(0.75 * peak), 3);
        renoWindow += 0.53 / window;
        window = Math.max(renoWindow, window + Math.max(0, Math.min(0.5, target / window - 1)));
      }
    }
  }

  /** BBR's first version in its steady state, without the pauses in which it measures the path. */
  static final class Bbr extends Rival {
    private static final double[] GAINS = {1.25, 0.75, 1, 1, 1, 1, 1, 1};

    private final long roundTripNs;

    /** The highest rate of delivery in each of the last ten round trips. */
    private final double[] rates = new double[10];

    private int round;
    private int inBurst;
    private long roundEndsAtDelivered;
    private double dueNs = Double.NEGATIVE_INFINITY;

    Bbr(long roundTripNs, double bytesPerNs) {
      this.roundTripNs = roundTripNs;
      Arrays.fill(rates, bytesPerNs);
    }

    @Override
    boolean maySend(long nowNs) {
      return nowNs >= dueNs && inFlight < 2 * rate() * roundTripNs / DATAGRAM + 4;
    }

    @Override
    Packet send(long nowNs) {
      double gain = GAINS[Math.floorMod(Math.floorDiv(nowNs, roundTripNs), GAINS.length)];
      // Linux sends a millisecond's worth together.
      if (++inBurst >= Math.max(2, rate() * SimulatedPath.MS / DATAGRAM)) {
        dueNs = Math.max(dueNs, nowNs - 1e5) + inBurst * DATAGRAM / (gain * rate());
        inBurst = 0;
      }
      return super.send(nowNs);
    }

    @Override
    void learn(Packet packet, boolean arrived, long nowNs) {
      if (arrived) {
        if (packet.mark >= roundEndsAtDelivered) {
          roundEndsAtDelivered = delivered;
          round = (round + 1) % rates.length;
          rates[round] = 0;
        }
        double sample = (double) (delivered - packet.mark) / (nowNs - packet.sentNs);
        rates[round] = Math.max(rates[round], sample);
      }
    }

    private double rate() {
      double most = 0;
      for (double rate : rates) {
        most = Math.max(most, rate);
      }
      return most;
    }
  }

  /** Another link of ours. */
  static final class Own extends Rival {
    private final PathDelay delay;
    private final CongestionWindow window;
    private final Ack ack = new Ack();
    private long sent;
    private double dueNs = Double.NEGATIVE_INFINITY;

    Own(long roundTripNs) {
      delay = new PathDelay(roundTripNs, -7_000 * SimulatedPath.MS);
      window = new CongestionWindow(delay, DATAGRAM);
    }

    @Override
    boolean maySend(long nowNs) {
      return nowNs >= dueNs && inFlight * DATAGRAM < window.bytes();
    }

    @Override
    Packet send(long nowNs) {
      dueNs = Math.max(dueNs, nowNs - 1e5) + DATAGRAM / window.bytesPerNs();
      inFlight++;
      return new Packet(nowNs, ++sent);
    }

    @Override
    void learn(Packet packet, boolean arrived, long nowNs) {
      if (arrived) {
        ack.arrivedNs = nowNs;
        delay.add(packet.sentNs, ack, nowNs);
        window.onAcked(packet.mark, DATAGRAM, true);
      } else {
        window.onLost(packet.mark, DATAGRAM, sent + 1);
      }
    }
  }
}
