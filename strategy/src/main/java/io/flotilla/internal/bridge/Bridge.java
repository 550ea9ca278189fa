package io.flotilla.internal.bridge;

import com.google.common.collect.Multiset;
import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.internal.graph.Graphs;
import io.flotilla.internal.observe.CommonMistakes;
import io.flotilla.internal.observe.Recorder;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.ops.internal.Handler;
import io.flotilla.ops.internal.Handlers;
import io.flotilla.ops.internal.capi.Wiring;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Loggers;
import io.flotilla.transport.internal.group.Payload;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.tensorflow.Graph;
import org.tensorflow.op.Ops;

/**
 * Joins one training op's graph to its communicator. It adds the exchange ops, keeps their
 * handlers, and owns the thread for handlers that must not block TensorFlow's and for overlapped
 * rounds.
 */
public final class Bridge {
  private static final Logger log = Loggers.of(Bridge.class);
  private static final int PATIENCE = 20;

  /**
   * What all the bridges of a worker have in common.
   *
   * @param runs counts the runs of training ops, by name
   * @param declined whether the newcomers of the last round have been left to ask again
   */
  record Shared(
      Supplier<List<Bridge>> bridges,
      Multiset<String> runs,
      DataClaims claims,
      AtomicBoolean declined) {}

  private final Group group;
  private final Communicator communicator;
  private final Recorder recorder;
  private final Shared shared;
  private final Alignment alignment = new Alignment();
  private final CommonMistakes mistakes;
  private final Graph graph;
  private final boolean detached;
  private final Handlers handlers = new Handlers();
  private final ExecutorService executor = Executors.newSingleThreadExecutor(this::newThread);
  private final List<Wiring> inPlace = new CopyOnWriteArrayList<>();
  private final AtomicReference<@Nullable Thread> thread = new AtomicReference<>();
  private final AtomicLong stepsAlone = new AtomicLong();
  private final AtomicLong preliminaryBytes = new AtomicLong();
  private volatile boolean oneOfSeveral;
  private volatile boolean unapplied;
  private volatile CompletableFuture<?> background = CompletableFuture.completedFuture(null);

  Bridge(
      Group group,
      Communicator communicator,
      Recorder recorder,
      Shared shared,
      Graph graph,
      boolean detached) {
    this.group = group;
    this.communicator = communicator;
    this.recorder = recorder;
    this.shared = shared;
    mistakes = new CommonMistakes(group.rank());
    this.graph = graph;
    this.detached = detached;
    // The communicator may have served a graph that gossiped.
    communicator.restrictTo(null);
    // A kernel cannot know who called session.run. It is mostly whoever built the training op.
    Thread builder = Thread.currentThread();
    communicator.watch(() -> builder.isAlive() && builder.isInterrupted());
  }

  /** Returns the worker's group. */
  public Group group() {
    return group;
  }

  /** Returns the communicator. Use it only within {@link #communicate} or {@link #inBackground}. */
  public Communicator communicator() {
    return communicator;
  }

  /** Returns the worker's recorder. */
  public Recorder recorder() {
    return recorder;
  }

  /** Returns what warns of the mistakes of this training op's program. */
  public CommonMistakes mistakes() {
    return mistakes;
  }

  /** Returns what the worker has said of its data. */
  public DataClaims claims() {
    return shared.claims;
  }

  /** Returns whether this op's rounds are in step with the others'. */
  public Alignment alignment() {
    return alignment;
  }

  /** Returns whether a round that is due must leave this worker's values as they are. */
  public boolean skipsRound() {
    return stepsAlone() || alignment.isLost();
  }

  /** Returns whether the round that has just been applied must be followed by a transfer. */
  public boolean needsTransfer() {
    return communicator.hasNewcomers() || alignment.isLost();
  }

  /** Has newcomers ask again, after a round at which the model is not handed over. */
  public void declineNewcomers() {
    communicator.declineNewcomers();
    shared.declined.set(true);
  }

  /** Notes that the graph has other training ops, so that a newcomer enters at a barrier. */
  public void markAsOneOfSeveral() {
    oneOfSeveral = true;
  }

  /** Returns whether the graph has other training ops. */
  public boolean isOneOfSeveral() {
    return oneOfSeveral;
  }

  /** Returns whether this step must do without the others, because this worker is yet to enter. */
  public boolean stepsAlone() {
    boolean alone = oneOfSeveral && group.isNewcomer();
    if (alone && stepsAlone.incrementAndGet() == PATIENCE) {
      log.warn(
          "Rank {} is training on its own. With several training ops, it enters the job when all"
              + " workers call optimizer.step(session) or synchronize.",
          group.rank());
    }
    return alone;
  }

  /** Returns whether {@link #stepsAlone} has ever been true. */
  public boolean hasSteppedAlone() {
    return stepsAlone.get() > 0;
  }

  /** Counts a run of a training op, and returns how many of that name this worker had before. */
  public int countRun(String name) {
    return shared.runs.add(name, 1);
  }

  /** Adds an op that hands tensors to a handler, and outputs what that has written. */
  public ExchangeOp exchange(Ops tf, TensorLayout.Builder tensors, Consumer<Tensors> body) {
    TensorLayout layout = new TensorLayout(tf, tensors);
    boolean changesInPlace = layout.changesInPlace();
    if (changesInPlace) {
      inPlace.add(layout.wiring);
    }
    Handler handler =
        memory -> {
          if (!changesInPlace) {
            // Its outputs may be a copy of the state, and there must be only one at a time.
            inPlace.forEach(Wiring::freeSpareMemory);
          }
          body.accept(new Tensors(layout, memory));
        };
    return new ExchangeOp(
        tf,
        detached
            ? Exchange.createDetached(
                tf.scope(), layout.inputs, layout.wiring, handlers, handler, executor)
            : Exchange.create(tf.scope(), layout.inputs, layout.wiring, handlers, handler),
        layout);
  }

  /** Runs rounds after any that is in the background, and tells the recorder what came of them. */
  public void communicate(Runnable rounds) {
    takeBackground();
    shared.declined.set(false);
    recorder.record(rounds);
  }

  /**
   * Runs a barrier, within {@link #communicate}. A worker that waits there counts as absent from
   * the rounds of all its training ops, so those in the background must be over first.
   */
  public void barrier(Payload checked, Communicator.Task task) {
    shared.bridges.get().forEach(Bridge::awaitBackground);
    communicator.barrier(checked, task);
  }

  /**
   * Runs a short round that decides what the next one sends, and that is recorded as part of it.
   */
  public void runPreliminaryRound(long step, Communicator.Task task) {
    communicate(() -> {
      long before = communicator.bytesSent();
      communicator.preliminaryRound(step, task);
      preliminaryBytes.addAndGet(communicator.bytesSent() - before);
    });
  }

  /** Returns the bytes of the preliminary rounds since the last call. */
  public long takePreliminaryBytes() {
    return preliminaryBytes.getAndSet(0);
  }

  /** Starts a round that runs beside the next steps. The one before it must have been awaited. */
  public void inBackground(Runnable round) {
    unapplied = true;
    shared.declined.set(false);
    background = CompletableFuture.runAsync(() -> recorder.record(round), executor);
  }

  /** Waits for the round that runs beside the steps, and throws what it threw. */
  public void awaitBackground() {
    background.join();
  }

  /** Does the same, for a caller that will hand any newcomers the model or have them ask again. */
  public void takeBackground() {
    awaitBackground();
    unapplied = false;
  }

  /** Returns whether the last round was in the background, and its newcomers are not yet in. */
  boolean hasUnappliedRound() {
    return unapplied;
  }

  /** Lets go of newcomers that wait for a round that will never be applied. */
  void dismissNewcomers() {
    if (unapplied && background.isDone()) {
      communicator.declineNewcomers();
    }
  }

  /** Collects a text from every worker, by rank, in a round of its own. A newcomer gets its own. */
  public Map<Integer, String> allGather(String text) {
    Map<Integer, String> texts = new TreeMap<>(Map.of(group.rank(), text));
    if (!group.isNewcomer()) {
      communicate(() ->
          communicator.round(
              Communicator.NO_STEP,
              new Payload(),
              attempt -> texts.putAll(attempt.allGather(text))));
      declineNewcomers();
    }
    return texts;
  }

  /** Lets a background round finish, so that the others get what they need of this worker. */
  void drain(Duration limit) {
    if (Thread.currentThread().equals(thread.get())) {
      return; // A listener has called us from within that round.
    }
    try {
      Uninterruptibles.getUninterruptibly(background, limit);
    } catch (ExecutionException | TimeoutException e) {
      // Nobody will use its result, and the group knows of its failure.
    }
  }

  boolean isOf(Graph other) {
    return graph.equals(other);
  }

  boolean isGraphClosed() {
    return Graphs.isClosed(graph);
  }

  void close() {
    if (!group.hasFailed()) {
      mistakes.onEnd();
    }
    handlers.close();
    executor.shutdown();
    Thread started = thread.get();
    if (started != null && !started.equals(Thread.currentThread())) {
      Uninterruptibles.joinUninterruptibly(started, Duration.ofSeconds(10));
    }
  }

  private Thread newThread(Runnable body) {
    Thread made = new Thread(body, "flotilla-rounds");
    made.setDaemon(true);
    thread.set(made);
    return made;
  }
}
