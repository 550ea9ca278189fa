package io.flotilla.transport.internal.lanes;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

/**
 * Chooses the width of a link, by trying twice and half the lanes from time to time.
 *
 * <p>More lanes are kept only while they raise the throughput nearly in proportion. Where each flow
 * or core has a limit, twice the lanes carry twice as much. Where they share a bottleneck with one
 * other flow they carry a third more, all of it taken from that flow, and so are given up.
 *
 * <p>Throughput is measured in <em>samples</em>, and time counts only while messages queue. A link
 * without a queue is not the limit and crowds nobody out, so its width stays.
 */
final class WidthControl {
  /** Added lanes must each bring this share of what each of the others carried. */
  private static final double LEAST_GAIN = 0.6;

  private static final long SHORTEST_SAMPLE_NS = MILLISECONDS.toNanos(100);
  private static final int MESSAGES_PER_LANE = 16;

  /** Each trial that changes nothing doubles the samples until the next, so many times at most. */
  private static final int MOST_BACK_OFFS = 5;

  /** The first few also double a sample's length, since on a long path new lanes start slowly. */
  private static final int MOST_LENGTHENINGS = 2;

  /** A trial is given up if its lanes have not opened by then. */
  private static final long PATIENCE_NS = SECONDS.toNanos(5);

  private final int most;
  private final Backlog backlog = new Backlog();
  private int kept = 1;
  private int wanted = 1;
  private int seen;
  private boolean widening = true;

  /** Whether this trial goes back to the width that the last one has just left. */
  private boolean confirming;

  private int backOffs;
  private int samplesToTrial = 1;

  /** The bytes in a nanosecond at the width that is kept, or zero before the first sample. */
  private double keptRate;

  private long awaitedNs;

  /** What is left of the time that the lanes' windows get to adjust to a new width. */
  private long settlingNs;

  private long sampleNs;
  private long sampleBytes;
  private int sampleMessages;

  WidthControl(int most) {
    this.most = most;
  }

  /** Returns the width to ask of the sender. */
  int wanted() {
    return wanted;
  }

  /** Is told that the receiver begins a round, and has not been reading until now. */
  void onResume(long nowNs) {
    backlog.disregardUntil(nowNs);
  }

  /**
   * Takes note of the next message.
   *
   * @param sentNs by the sender's clock
   */
  void onMessage(int width, int bytes, long sentNs, long nowNs) {
    if (width != seen) {
      seen = width;
      backlog.disregardUntil(nowNs);
      settlingNs = sampleLengthNs() / 2;
      clearSample();
    }
    long spacingNs = backlog.onMessage(width, sentNs, nowNs);
    if (spacingNs < 0 || most == 1) {
      return;
    }
    if (width != wanted) {
      awaitedNs += spacingNs;
      if (wanted != kept && awaitedNs > PATIENCE_NS) {
        endTrialUnchanged();
      }
    } else if (settlingNs > 0) {
      settlingNs -= spacingNs;
    } else {
      sampleNs += spacingNs;
      sampleBytes += bytes;
      if (++sampleMessages >= MESSAGES_PER_LANE * width && sampleNs >= sampleLengthNs()) {
        onSample((double) sampleBytes / sampleNs);
        clearSample();
      }
    }
  }

  private void onSample(double rate) {
    if (wanted == kept) {
      keptRate = keptRate == 0 ? rate : (keptRate + rate) / 2;
      if (--samplesToTrial <= 0) {
        widening = kept == 1 || (widening && kept < most);
        beginTrial();
      }
    } else if (widening) {
      onWider(rate);
    } else {
      onNarrower(rate);
    }
  }

  private void onWider(double rate) {
    if (!pays(kept, keptRate, wanted, rate)) {
      endTrialUnchanged();
      return;
    }
    // The link may only have been gathering speed, so the old width is measured once more.
    keepWanted(rate);
    widening = false;
    beginTrial();
    confirming = true;
  }

  private void onNarrower(double rate) {
    if (!pays(wanted, rate, kept, keptRate)) {
      keepWanted(rate);
      if (kept > 1) {
        beginTrial();
      }
    } else if (confirming && kept < most) {
      widening = true;
      beginTrial();
    } else {
      endTrialUnchanged();
    }
  }

  private void keepWanted(double rate) {
    kept = wanted;
    keptRate = rate;
    backOffs = 0;
    samplesToTrial = 2;
  }

  private static boolean pays(int narrow, double narrowRate, int wide, double wideRate) {
    return wideRate - narrowRate >= LEAST_GAIN * (wide - narrow) * narrowRate / narrow;
  }

  private void beginTrial() {
    wanted = widening ? Math.min(2 * kept, most) : Integer.highestOneBit(kept - 1);
    awaitedNs = 0;
    confirming = false;
  }

  private void endTrialUnchanged() {
    wanted = kept;
    widening = !widening;
    backOffs = Math.min(backOffs + 1, MOST_BACK_OFFS);
    samplesToTrial = 1 << backOffs;
  }

  private long sampleLengthNs() {
    return SHORTEST_SAMPLE_NS << Math.min(backOffs, MOST_LENGTHENINGS);
  }

  private void clearSample() {
    sampleNs = sampleBytes = sampleMessages = 0;
  }
}
