package io.flotilla.internal.bridge;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Throwables;
import com.google.common.collect.ConcurrentHashMultiset;
import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import com.google.gson.JsonElement;
import io.flotilla.internal.observe.Recorder;
import io.flotilla.internal.observe.Sink;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Payload;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.concurrent.CompletionException;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BiConsumer;
import java.util.function.Supplier;
import org.tensorflow.Graph;

/** A worker's group, and the bridges of its training ops. */
public final class Bridges {
  private static final Duration DRAIN = Duration.ofSeconds(60);
  private static final AtomicInteger WORKERS_IN_JVM = new AtomicInteger();

  /** A worker's message at a barrier, with the last round of each of its training ops. */
  private record Visit(List<Long> lastRounds, JsonElement message) {}

  private final Group group;
  private final Recorder recorder;

  /** The first training op's communicator, which the user's own collectives share. */
  private final Communicator first;

  private final Bridge.Shared shared =
      new Bridge.Shared(
          this::all, ConcurrentHashMultiset.create(), new DataClaims(), new AtomicBoolean());
  private final List<Bridge> bridges = new ArrayList<>();
  private volatile List<Integer> ranksOfModel = List.of();

  /** Joins a group, and records its rounds in the given sinks. */
  public Bridges(Supplier<Group> join, List<Sink> sinks) {
    // Counted before joining, so that the workers of one job all know of each other after it.
    WORKERS_IN_JVM.incrementAndGet();
    try {
      group = join.get();
    } catch (RuntimeException e) {
      WORKERS_IN_JVM.decrementAndGet();
      throw e;
    }
    recorder = new Recorder(group, sinks);
    first = group.openCommunicator();
  }

  /** Returns the group. */
  public Group group() {
    return group;
  }

  /** Returns the recorder of all the bridges. */
  public Recorder recorder() {
    return recorder;
  }

  /** Opens a bridge, on the communicator of a graph that has been closed if there is one. */
  public synchronized Bridge open(Graph graph) {
    int free = Iterables.indexOf(bridges, Bridge::isGraphClosed);
    boolean others = bridges.stream().anyMatch(bridge -> !bridge.isGraphClosed());
    checkState(
        !group.isNewcomer() || bridges.stream().allMatch(b -> b.isOf(graph) || b.isGraphClosed()),
        "A worker can rejoin a job only if all its training ops are in one graph");
    // One exchange may block an inter-op thread. A second could be the one that it waits for.
    boolean detached = others || WORKERS_IN_JVM.get() > 1;
    if (free < 0) {
      bridges.add(
          new Bridge(
              group,
              bridges.isEmpty() ? first : group.openCommunicator(),
              recorder,
              shared,
              graph,
              detached));
      return bridges.get(bridges.size() - 1);
    }
    Bridge old = bridges.get(free);
    old.drain(DRAIN);
    old.close();
    bridges.set(free, new Bridge(group, old.communicator(), recorder, shared, graph, detached));
    return bridges.get(free);
  }

  /** Returns the payload bytes sent on all communicators. */
  public synchronized long bytesSent() {
    return bridges.stream().mapToLong(bridge -> bridge.communicator().bytesSent()).sum();
  }

  /** Returns those of {@link #bytesSent} that went to other hosts. */
  public synchronized long bytesToOtherHosts() {
    return bridges.stream().mapToLong(bridge -> bridge.communicator().bytesToOtherHosts()).sum();
  }

  /** Returns what the worker has said of its data. */
  public DataClaims claims() {
    return shared.claims();
  }

  /**
   * Runs a barrier that has nothing to do with the graph, in which every worker names its call.
   *
   * @param then is given all the messages by rank, in each attempt
   */
  public <M extends Record> void barrier(
      String call, M own, Class<M> type, BiConsumer<Attempt, SortedMap<Integer, M>> then) {
    try {
      all().forEach(Bridge::takeBackground);
    } catch (CompletionException e) {
      // The program is promised the failure itself, on whichever thread its round ran.
      Throwables.throwIfUnchecked(requireNonNull(e.getCause()));
      throw e;
    }
    List<Alignment> alignments = Lists.transform(all(), Bridge::alignment);
    Visit visit =
        new Visit(alignments.stream().map(Alignment::lastRound).toList(), Calls.encode(own));
    SortedMap<Integer, Visit> visits = new TreeMap<>();
    Communicator.Task meet =
        attempt -> {
          visits.clear();
          visits.putAll(Calls.allGather(group, attempt, call, visit, Visit.class));
          then.accept(
              attempt,
              new TreeMap<>(Maps.transformValues(visits, v -> Calls.decode(v.message, type))));
        };
    recorder.record(() -> first.barrier(new Payload(), meet));
    first.declineNewcomers();
    shared.declined().set(true);
    for (int i = 0; i < alignments.size(); i++) {
      int op = i;
      alignments
          .get(op)
          .compare(visits.values().stream().flatMap(v -> v.lastRounds.stream().skip(op).limit(1)));
    }
  }

  /** Waits for the rounds in the background, after which all workers at one step are level. */
  public void drain() {
    all().forEach(bridge -> bridge.drain(DRAIN));
  }

  /** Returns the ranks that have the model of the last round. Workers at one step agree on it. */
  public List<Integer> ranksAtLastRound() {
    drain();
    List<Integer> waiting =
        shared.declined().get() || all().stream().anyMatch(Bridge::hasUnappliedRound)
            ? group.newcomersAtLastRound()
            : List.of();
    return group.ranksAtLastRound().stream()
        .filter(rank -> rank == group.rank() || !waiting.contains(rank))
        .toList();
  }

  /**
   * Returns those ranks as of the last round that has been applied, and so need not wait for one in
   * the background. Workers agree on it if all ask after every step.
   */
  public List<Integer> ranksOfModel() {
    List<Bridge> open = all().stream().filter(bridge -> !bridge.isGraphClosed()).toList();
    // Of several ops, one or another may always have a round under way.
    if (ranksOfModel.isEmpty() || open.size() != 1 || !open.get(0).hasUnappliedRound()) {
      ranksOfModel = ranksAtLastRound();
    }
    return ranksOfModel;
  }

  /** Says the group's provisional goodbye, and frees the bridges. */
  public void sayGoodbye() {
    drain();
    all().forEach(Bridge::dismissNewcomers);
    group.sayGoodbye();
    all().forEach(Bridge::close);
    WORKERS_IN_JVM.decrementAndGet();
  }

  private synchronized List<Bridge> all() {
    return List.copyOf(bridges);
  }
}
