package io.flotilla.internal.round;

import static java.util.stream.Collectors.toSet;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.topology.Mixing;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Loggers;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.PayloadInspector;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/** The Java side of the rounds of training. */
final class Rounds {
  private static final Logger log = Loggers.of(Rounds.class);

  /** This worker's row of a mixing matrix. */
  @SuppressWarnings("ArrayRecordComponent") // Rows are never compared.
  private record Row(int[] peers, double[] weights) {}

  private final Channel channel;
  private final Communicator communicator;
  private final Recipe recipe;
  private final Cargo cargo;
  private final Set<String> weights;
  private final List<Row> rows;
  private final Communicator.Task average = attempt -> attempt.allReduceMean(this.lastPayload);
  private final @Nullable Tuner tuner;
  private final PayloadInspector inspector = new PayloadInspector();
  private boolean checkedForTwins;
  private final List<HostTensor> loaded = new ArrayList<>();
  private Payload lastPayload = new Payload();
  private double drift;
  private List<HostTensor> copies = List.of();
  private long pendingStep = -1;

  Rounds(Channel channel, Recipe recipe, Cargo cargo, List<Var> weights) {
    this.channel = channel;
    this.recipe = recipe;
    this.cargo = cargo;
    this.weights = weights.stream().map(Var::name).collect(toSet());
    communicator = channel.communicator;
    int size = channel.group.size();
    int self = channel.group.rank();
    List<Mixing> cycle = recipe.mixing() == null ? List.of() : recipe.mixing().apply(size);
    rows = cycle.stream().map(m -> new Row(m.peers(self), m.weights(self))).toList();
    communicator.restrictTo(
        cycle.isEmpty()
            ? null
            : rank ->
                cycle.stream()
                    .flatMap(m -> IntStream.of(m.peers(rank)).boxed())
                    .distinct()
                    .toList());
    tuner =
        recipe.budget() == null ? null : new Tuner(recipe.budget(), recipe.interval(), self, size);
  }

  /** Runs a round now. */
  void run(List<HostTensor> tensors) {
    long start = System.nanoTime();
    channel.reporting(() -> exchange(Cargo.step(tensors), tensors));
    Cargo.answer(tensors, Cargo.step(tensors), communicator.hasNewcomers());
    channel.observer.onBlocked(System.nanoTime() - start);
  }

  /**
   * Starts a round in the background, on a copy. Its step is the one at which it will be applied.
   */
  void launch(List<HostTensor> tensors) {
    long start = System.nanoTime();
    channel.awaitBackground();
    if (copies.isEmpty()) {
      copies =
          tensors.stream()
              .map(tensor -> new HostTensor(allocate(tensor.input()), allocate(tensor.input())))
              .toList();
    }
    for (int i = Cargo.HEADER; i < tensors.size(); i++) {
      HostTensor.copy(tensors.get(i).input(), copies.get(i).input());
    }
    long step = Cargo.step(tensors);
    pendingStep = step;
    channel.inBackground(() -> channel.reporting(() -> exchange(step, copies)));
    Cargo.answer(tensors, step, false);
    channel.observer.onBlocked(System.nanoTime() - start);
  }

  /** Takes the result of the round that was launched. After a restore, it runs that round now. */
  void collect(List<HostTensor> tensors) {
    long start = System.nanoTime();
    channel.awaitBackground();
    if (pendingStep != Cargo.step(tensors)) {
      run(tensors);
      return;
    }
    pendingStep = -1;
    for (int i = Cargo.HEADER; i < tensors.size(); i++) {
      HostTensor.copy(copies.get(i).output(), tensors.get(i).output());
    }
    Cargo.answer(tensors, Cargo.step(tensors), false);
    channel.observer.onBlocked(System.nanoTime() - start);
  }

  private void exchange(long step, List<HostTensor> tensors) {
    long start = System.nanoTime();
    long sentBefore = communicator.bytesSent();
    Payload payload = payloadOf(tensors);
    drift = Double.NaN;
    int interval = recipe.interval();
    if (tuner != null) {
      interval =
          averageAndTune(
              tuner,
              step,
              payload,
              tensors.subList(Cargo.HEADER + cargo.items().size(), tensors.size()));
    } else if (rows.isEmpty()) {
      communicator.round(step, payload, average);
    } else {
      long round = step <= recipe.warmUp() ? step : step / recipe.interval();
      Row row = rows.get(Math.floorMod(round - 1, rows.size()));
      communicator.gossip(step, payload, row.peers, row.weights);
    }
    long bytes = communicator.bytesSent() - sentBefore;
    long tookNs = System.nanoTime() - start;
    warnOfTwins(payload, bytes);
    if (tuner == null && channel.observer.wantsDrift()) {
      measureDrift(payload);
    }
    channel.observer.onRound(
        step,
        step < recipe.warmUp() ? 1 : interval,
        bytes,
        communicator.waitedNs(),
        tookNs,
        communicator.slowestRank(),
        drift);
  }

  /** Describes the tensors anew only if their memory has moved since the last round. */
  @SuppressWarnings("ReferenceEquality") // The same memory, not the same contents.
  private Payload payloadOf(List<HostTensor> tensors) {
    int count = cargo.items().size();
    int same = 0;
    while (same < loaded.size() && loaded.get(same) == tensors.get(Cargo.HEADER + same)) {
      same++;
    }
    if (same < count) {
      loaded.clear();
      loaded.addAll(tensors.subList(Cargo.HEADER, Cargo.HEADER + count));
      lastPayload = cargo.payload(tensors, any -> true);
    }
    return lastPayload;
  }

  /**
   * The tensors are the step of the next round, the tuner's state, and the weights' squared length.
   */
  private int averageAndTune(Tuner by, long step, Payload payload, List<HostTensor> tensors) {
    double length = Math.sqrt(tensors.get(2).in().getDouble(0));
    communicator.round(
        step,
        payload,
        attempt -> {
          long start = System.nanoTime();
          attempt.allReduceMean(payload);
          measureDrift(payload);
          attempt.allReduceMean(
              by.measure(
                  step, communicator.computedNs(), System.nanoTime() - start, drift / length));
        });
    return by.decide(step, tensors.get(0), tensors.get(1));
  }

  private void measureDrift(Payload payload) {
    drift = inspector.distance(payload, weights);
  }

  private void warnOfTwins(Payload payload, long bytes) {
    if (!checkedForTwins && bytes > 0) {
      checkedForTwins = true;
      if (inspector.isUnmoved(payload)) {
        log.warn(
            "The state of rank {} was identical to the other workers' before a round, so they are"
                + " probably all reading the same batches. Give each its own: see Shards.",
            channel.group.rank());
      }
    }
  }

  private static List<ByteBuffer> allocate(List<ByteBuffer> like) {
    return like.stream().map(segment -> ByteBuffer.allocateDirect(segment.capacity())).toList();
  }
}
