package io.flotilla.transport.internal.lanes;

import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;

/** Who does each lane's work: a thread that starts with the lane's first link, or the round's. */
final class LaneDrivers implements AutoCloseable {
  private final List<Transport> lanes;
  private final List<LaneThread> threads = new CopyOnWriteArrayList<>();
  private final AtomicInteger rounds = new AtomicInteger();

  /** How many threads the lanes are dealt to. It is settled by the first striped link. */
  private volatile int threadCount;

  /** How many lanes have had an end of a striped link. */
  private volatile int used;

  /** Whether the round's thread has links of its own on the first lane. */
  private volatile boolean plainLinks;

  LaneDrivers(List<Transport> lanes) {
    this.lanes = lanes;
  }

  int threadCount() {
    return threadCount;
  }

  void onPlainLink() {
    plainLinks = true;
  }

  synchronized void onStripedLink(int threadsWanted) {
    if (used == 0) {
      threadCount = threadsWanted;
      use(0);
    }
  }

  /** Sees to it that a lane is driven from now on. */
  synchronized void use(int lane) {
    used = Math.max(used, lane + 1);
    while (threads.size() < Math.min(used, threadCount)) {
      int first = threads.size();
      threads.add(new LaneThread(() -> rounds.get() > 0, () -> work(first, threadCount)));
    }
  }

  Outbox adopt(int lane, Outbox outbox) {
    return threadCount == 0
        ? outbox
        : threadOf(lane).add(new QueuedEnd.Out(threadOf(lane), outbox));
  }

  Inbox adopt(int lane, Inbox inbox) {
    return threadCount == 0 ? inbox : threadOf(lane).add(new QueuedEnd.In(threadOf(lane), inbox));
  }

  void beginRound() {
    rounds.incrementAndGet();
    threads.forEach(LaneThread::wake);
  }

  void endRound() {
    rounds.decrementAndGet();
  }

  /** Does the share of the round's thread. */
  boolean work() {
    if (threadCount == 0) {
      return used <= 1 ? lanes.get(0).work() : work(0, 1);
    }
    threads.forEach(LaneThread::checkAlive);
    return plainLinks && lanes.get(0).work();
  }

  @Override
  public void close() {
    threads.forEach(LaneThread::close);
  }

  private LaneThread threadOf(int lane) {
    return threads.get(lane % threadCount);
  }

  private boolean work(int first, int stride) {
    boolean busy = false;
    for (int lane = first; lane < used; lane += stride) {
      busy |= lanes.get(lane).work();
    }
    return busy;
  }
}
