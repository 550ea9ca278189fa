package io.flotilla.internal.round;

import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.ops.internal.Handler;
import io.flotilla.ops.internal.Handlers;
import io.flotilla.ops.internal.capi.Wiring;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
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
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Ops;

/**
 * One optimizer's communicator, with the handlers of its exchange ops and the thread that they may
 * need.
 */
public final class Channel {
  final Group group;
  final Communicator communicator;
  final Observer observer;
  final Handlers handlers = new Handlers();
  final ExecutorService executor;
  private final Graph graph;
  private final boolean detached;
  private final List<Wiring> inPlace = new CopyOnWriteArrayList<>();
  private final AtomicReference<@Nullable Thread> thread = new AtomicReference<>();
  private volatile CompletableFuture<?> background = CompletableFuture.completedFuture(null);

  Channel(
      Group group, Communicator communicator, Observer observer, Graph graph, boolean detached) {
    this.group = group;
    this.communicator = communicator;
    this.observer = observer;
    this.graph = graph;
    this.detached = detached;
    executor = Executors.newSingleThreadExecutor(this::newThread);
    // A kernel cannot know who called session.run. It is mostly whoever built the training op.
    Thread builder = Thread.currentThread();
    communicator.watch(() -> builder.isAlive() && builder.isInterrupted());
  }

  /** Adds an exchange op. See {@link Exchange} for what is written. */
  List<Output<?>> exchange(
      Ops tf, List<? extends Operand<?>> inputs, int written, Handler handler) {
    return build(
        tf,
        inputs,
        new Wiring(inputs.size(), written, none -> false),
        tensors -> {
          // Its outputs may be a copy of the state, and there must be only one at a time.
          inPlace.forEach(Wiring::freeSpareMemory);
          handler.exchange(tensors);
        });
  }

  /** Adds an exchange op that may change variables in place. */
  List<Output<?>> exchange(
      Ops tf, List<? extends Operand<?>> inputs, Wiring wiring, Handler handler) {
    inPlace.add(wiring);
    return build(tf, inputs, wiring, handler);
  }

  private List<Output<?>> build(
      Ops tf, List<? extends Operand<?>> inputs, Wiring wiring, Handler handler) {
    return (detached
            ? Exchange.createDetached(tf.scope(), inputs, wiring, handlers, handler, executor)
            : Exchange.create(tf.scope(), inputs, wiring, handlers, handler))
        .outputs();
  }

  /** Runs something on the communicator, and tells the observer what came of it. */
  void reporting(Runnable rounds) {
    try {
      rounds.run();
    } catch (IllegalStateException e) {
      observer.onFailure(String.valueOf(e.getMessage()));
      throw e;
    }
    observer.onRegrouped();
  }

  /** Collects a text from every worker, by rank, in a round of its own. A newcomer gets its own. */
  public Map<Integer, String> gather(String text) {
    Map<Integer, String> texts = new TreeMap<>(Map.of(group.rank(), text));
    if (!group.isNewcomer()) {
      awaitBackground();
      reporting(
          () ->
              communicator.round(
                  Communicator.NO_STEP,
                  new Payload(),
                  attempt -> texts.putAll(attempt.allGather(text))));
    }
    return texts;
  }

  /** Waits for the round that runs beside the steps, and throws what it threw. */
  void awaitBackground() {
    background.join();
  }

  /** Starts a round that runs beside the next steps. */
  void inBackground(Runnable round) {
    background = CompletableFuture.runAsync(round, executor);
  }

  /** Lets a background round finish, so that the others get what they need of this worker. */
  void drain(Duration limit) {
    try {
      Uninterruptibles.getUninterruptibly(background, limit);
    } catch (ExecutionException | TimeoutException e) {
      // Nobody will use its result, and the group knows of its failure.
    }
  }

  boolean isGraphClosed() {
    try {
      graph.operations();
      return false;
    } catch (IllegalStateException closed) {
      return true;
    }
  }

  void close() {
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
