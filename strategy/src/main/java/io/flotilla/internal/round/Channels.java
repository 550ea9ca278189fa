package io.flotilla.internal.round;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.Iterables;
import io.flotilla.transport.internal.group.Group;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import org.tensorflow.Graph;

/** A worker's group, and the channels of its optimizers. */
public final class Channels implements AutoCloseable {
  private static final Duration DRAIN = Duration.ofSeconds(60);
  private static final AtomicInteger WORKERS_IN_JVM = new AtomicInteger();

  private final Group group;
  private final List<Channel> channels = new ArrayList<>();

  /** Joins a group. */
  public Channels(Supplier<Group> join) {
    // Counted before joining, so that the workers of one job all know of each other after it.
    WORKERS_IN_JVM.incrementAndGet();
    try {
      group = join.get();
    } catch (RuntimeException e) {
      WORKERS_IN_JVM.decrementAndGet();
      throw e;
    }
  }

  /** Returns the group. */
  public Group group() {
    return group;
  }

  /** Opens a channel, on the communicator of a graph that has been closed if there is one. */
  public synchronized Channel open(Graph graph, Observer observer) {
    int free = Iterables.indexOf(channels, Channel::isGraphClosed);
    boolean others = channels.stream().anyMatch(channel -> !channel.isGraphClosed());
    checkState(
        !others || !group.isNewcomer(),
        "A worker can rejoin a job only if it has one training op, but this is its second");
    // One exchange may block an inter-op thread. A second could be the one that it waits for.
    boolean detached = others || WORKERS_IN_JVM.get() > 1;
    if (free < 0) {
      channels.add(new Channel(group, group.openCommunicator(), observer, graph, detached));
      return channels.get(channels.size() - 1);
    }
    Channel old = channels.get(free);
    old.drain(DRAIN);
    old.close();
    channels.set(free, new Channel(group, old.communicator, observer, graph, detached));
    return channels.get(free);
  }

  /** Returns the payload bytes sent on all communicators. */
  public synchronized long bytesSent() {
    return channels.stream().mapToLong(channel -> channel.communicator.bytesSent()).sum();
  }

  @Override
  public void close() {
    List<Channel> open;
    synchronized (this) {
      open = List.copyOf(channels);
    }
    open.forEach(channel -> channel.drain(DRAIN));
    group.close();
    open.forEach(Channel::close);
    WORKERS_IN_JVM.decrementAndGet();
  }
}
