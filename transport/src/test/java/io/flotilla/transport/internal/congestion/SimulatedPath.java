package io.flotilla.transport.internal.congestion;

import java.util.ArrayList;
import java.util.BitSet;
import java.util.Comparator;
import java.util.List;
import java.util.PriorityQueue;
import java.util.Random;
import org.agrona.concurrent.UnsafeBuffer;

/** A sender and a receiver on a link with a tail-drop queue, in simulated time. */
final class SimulatedPath implements SendControl.Resender, Mender.Link {
  static final int DATAGRAM = 1472;
  static final long MS = 1_000_000;

  private static final int MOST_SEGMENTS = 44;
  private static final long TICK_NS = 50_000;
  private static final int RECEIVER_WINDOW = 16 << 20;
  private static final int SOCKET_BUFFER = 4 << 20;

  long roundTripNs;
  double bytesPerNs;
  double loss;
  double reordering;
  double duplication;

  /** How much faster the receiver's clock runs. */
  double drift;

  /** How long acknowledgements wait behind the traffic that goes their way. */
  long reverseQueueNs;

  /** The rate of a policer before the link, which has no queue, and the burst that it allows. */
  double policedBytesPerNs = Double.POSITIVE_INFINITY;

  double burstBytes;

  /** The receiver runs for a millisecond, and then not for so long. */
  long receiverStallNs;

  /** Longer datagrams vanish. */
  int mtu = DATAGRAM;

  /** Whether all that is sent from the present source port vanishes. */
  boolean portBlocked;

  /** Whether all UDP vanishes. Once the link has moved to TCP, that stands for a clean path. */
  boolean udpBlocked;

  /** Writes of more datagrams than this vanish whole. */
  int longestBatch = Integer.MAX_VALUE;

  /** Whether the sender writes batches, as it does until it finds that they vanish. */
  boolean offloading = true;

  /** What the mender has done, in order. */
  final List<String> remedies = new ArrayList<>();

  long pings;
  long transmissions;
  long overflowed;
  long lost;
  long policed;

  private record Event(long dueNs, long order, Runnable action) {}

  private final PriorityQueue<Event> events =
      new PriorityQueue<>(Comparator.comparingLong(Event::dueNs).thenComparingLong(Event::order));
  private final Random random;
  private final int queueBytes;
  private final SendControl sender;
  private final Mender mender;
  private final ReceivedFrames receiver = new ReceivedFrames(SOCKET_BUFFER);
  private final BitSet arrived = new BitSet();
  private long nowNs = -7_000 * MS;
  private long order;
  private double tokens;
  private long tokensNs = nowNs;
  private Rival rival;
  private int datagram = DATAGRAM;
  private double linkIdleAtNs = nowNs;
  private int framesSent;
  private int framesConsumed;
  private long consumedAsHeard;
  private long statusSentNs = nowNs;

  SimulatedPath(double roundTripMs, int mbits, int queueKb, long seed) {
    roundTripNs = (long) (roundTripMs * MS);
    bytesPerNs = mbits / 8e3;
    queueBytes = queueKb << 10;
    random = new Random(seed);
    sender = new SendControl(DATAGRAM, roundTripNs, SOCKET_BUFFER, this, nowNs);
    mender = new Mender(DATAGRAM, roundTripNs, true, this, nowNs);
  }

  /** Lets another flow use the link from now on. */
  void share(Rival rival) {
    this.rival = rival;
  }

  /** Returns the frames that were sent beyond the first time. */
  long resent() {
    return transmissions - framesSent;
  }

  /** Returns the time that so many bytes take at the link's rate, and one round trip. */
  double limitNs(int bytes) {
    return bytes / bytesPerNs + roundTripNs;
  }

  /** Sends a burst, and returns the time until all of it has arrived and half a round trip more. */
  long burst(int bytes) {
    long startNs = nowNs;
    int end = framesSent + bytes / DATAGRAM;
    while (framesConsumed < end) {
      if (nowNs - startNs > 300_000 * MS) {
        throw new AssertionError("the burst is stuck at frame " + framesConsumed + " of " + end);
      }
      tick(end, TICK_NS);
    }
    return nowNs - startNs + roundTripNs / 2;
  }

  /** Offers a burst for a while, whether or not it gets through. */
  void offer(int bytes, long durationNs) {
    int end = framesSent + bytes / DATAGRAM;
    for (long startNs = nowNs; nowNs - startNs < durationNs; ) {
      tick(end, TICK_NS);
    }
  }

  void pause(long durationNs) {
    for (long startNs = nowNs; nowNs - startNs < durationNs; ) {
      tick(framesSent, sender.isSettled() && rival == null ? 10 * MS : TICK_NS);
    }
  }

  @Override
  public int reach(long position) {
    return Integer.MAX_VALUE;
  }

  @Override
  public void resend(long position, int length) {
    for (int done = 0; done < length; done += DATAGRAM) {
      transmit((int) ((position + done) / DATAGRAM), length / DATAGRAM);
    }
  }

  @Override
  public void ping(Mender.Way way, int length) {
    pings++;
    boolean blocked = udpBlocked || (portBlocked && way == Mender.Way.CURRENT);
    if (length <= mtu && (way == Mender.Way.TCP || !blocked)) {
      carry(nowNs, () -> carry(nowNs, () -> mender.onAnswer(way, length)));
    }
  }

  @Override
  public void shorten(int datagram) {
    this.datagram = datagram;
    remedies.add("shorten to " + datagram);
  }

  @Override
  public void moveTo(Mender.Way way) {
    portBlocked = false;
    udpBlocked &= way != Mender.Way.TCP;
    remedies.add("move to " + way);
  }

  @Override
  public void abandon(Mender.Way way) {
    // A simulated way holds nothing.
  }

  private void tick(int end, long stepNs) {
    long untilNs = nowNs + stepNs;
    while (!events.isEmpty() && events.peek().dueNs <= untilNs) {
      nowNs = Math.max(nowNs, events.peek().dueNs);
      events.remove().action.run();
    }
    nowNs = untilNs;
    if (stalledNs() == 0 && (receiver.isAckDue(receiverNs()) || nowNs - statusSentNs >= 10 * MS)) {
      acknowledge();
    }
    if (sender.isSettled()) {
      mender.onProgress(nowNs);
    } else {
      mender.advance(nowNs);
    }
    // Whoever always came second would suffer all the overflow.
    boolean rivalFirst = rival != null && random.nextBoolean();
    if (rivalFirst) {
      letRivalSend();
    }
    long limit = Math.min(end, (consumedAsHeard + RECEIVER_WINDOW) / DATAGRAM);
    int allowed = (int) Math.min(sender.advance(nowNs) / DATAGRAM, limit - framesSent);
    for (int i = 0; i < allowed; i++) {
      transmit(framesSent++, allowed);
    }
    offloading &= !sender.doBatchesVanish();
    letRivalSend();
  }

  private void letRivalSend() {
    while (rival != null && rival.maySend(nowNs)) {
      Rival.Packet packet = rival.send(nowNs);
      boolean queued = enqueue();
      long heardNs = (long) linkIdleAtNs + roundTripNs;
      events.add(new Event(heardNs, order++, () -> rival.onOutcome(packet, queued, nowNs)));
    }
  }

  private void transmit(int frame, int together) {
    int batch = offloading ? Math.min(together, MOST_SEGMENTS) : 1;
    long number = sender.nextNumber();
    sender.onSent((long) frame * DATAGRAM, DATAGRAM, DATAGRAM, batch, nowNs);
    transmissions++;
    if (udpBlocked || portBlocked || datagram > mtu || batch > longestBatch) {
      lost++;
      return;
    }
    if (!passesPolicer()) {
      policed++;
      return;
    } else if (!enqueue()) {
      overflowed++;
      return;
    }
    lost += carry((long) linkIdleAtNs, () -> receive(number, frame, 0)) ? 0 : 1;
  }

  /** Returns for how long the receiver has not been running. */
  private long stalledNs() {
    long phase = Math.floorMod(nowNs, receiverStallNs + MS);
    return phase < receiverStallNs ? phase + 1 : 0;
  }

  private void receive(long number, int frame, long unreadNs) {
    if (stalledNs() > 0) {
      long wakesNs = nowNs + receiverStallNs - stalledNs() + 1;
      events.add(new Event(wakesNs, order++, () -> receive(number, frame, receiverStallNs)));
      return;
    }
    receiver.add(number, DATAGRAM, receiverNs() - unreadNs, receiverNs());
    arrived.set(frame);
    framesConsumed = arrived.nextClearBit(framesConsumed);
    if (receiver.isAckDue(receiverNs())) {
      acknowledge();
    }
  }

  private boolean passesPolicer() {
    if (Double.isInfinite(policedBytesPerNs)) {
      return true;
    }
    tokens = Math.min(burstBytes, tokens + (nowNs - tokensNs) * policedBytesPerNs);
    tokensNs = nowNs;
    boolean passes = tokens >= DATAGRAM;
    tokens -= passes ? DATAGRAM : 0;
    return passes;
  }

  private boolean enqueue() {
    double startsNs = Math.max(linkIdleAtNs, (double) nowNs);
    if ((startsNs - nowNs) * bytesPerNs + DATAGRAM > queueBytes) {
      return false;
    }
    linkIdleAtNs = startsNs + DATAGRAM / bytesPerNs;
    return true;
  }

  private void acknowledge() {
    UnsafeBuffer message = new UnsafeBuffer(new byte[Ack.LENGTH]);
    long consumed = (long) framesConsumed * DATAGRAM;
    receiver.acknowledge(message, 0, receiverNs());
    statusSentNs = nowNs;
    carry(
        nowNs + reverseQueueNs,
        () -> {
          consumedAsHeard = Math.max(consumedAsHeard, consumed);
          if (sender.onAck(new Ack().read(message, 0), consumed, nowNs)) {
            mender.onProgress(nowNs);
          }
        });
  }

  private boolean carry(long leavesNs, Runnable arrival) {
    if (random.nextDouble() < loss) {
      return false;
    }
    long dueNs = leavesNs + roundTripNs / 2;
    events.add(
        new Event(dueNs + (random.nextDouble() < reordering ? 3 * MS : 0), order++, arrival));
    if (random.nextDouble() < duplication) {
      events.add(new Event(dueNs + MS, order++, arrival));
    }
    return true;
  }

  private long receiverNs() {
    return Long.MAX_VALUE + (long) (nowNs * (1 + drift)); // It overflows on the way, as one may.
  }
}
