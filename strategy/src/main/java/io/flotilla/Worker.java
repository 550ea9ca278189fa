package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Joiner;
import com.google.common.collect.ConcurrentHashMultiset;
import com.google.common.collect.Multiset;
import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.checkpoint.UnsettledSaves;
import io.flotilla.internal.lifecycle.Lifecycle;
import io.flotilla.internal.lifecycle.Stopping;
import io.flotilla.internal.observe.Observers;
import io.flotilla.internal.observe.RunLog;
import io.flotilla.internal.peers.Peers;
import io.flotilla.internal.step.TrainingOps;
import io.flotilla.internal.storage.Locations;
import io.flotilla.internal.values.Collectives;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.internal.group.GroupSettings;
import io.flotilla.transport.internal.group.Loggers;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletionException;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.tensorflow.Graph;
import org.tensorflow.Session;
import org.tensorflow.exceptions.TensorFlowException;

/**
 * This program's place among the workers of a job. A launcher tells it its rank and where the
 * others are, through the environment. Started with no launcher it is a group of one, and opens no
 * socket.
 *
 * <pre>{@code
 * Worker.run(worker -> {
 *   long seed = worker.broadcast(System.nanoTime(), 0); // Rank 0's, on every worker.
 *   // Build the model, and train it on this worker's share of the data.
 *   double meanLoss = worker.mean(0.42);
 *   if (worker.rank() == 0) {
 *     System.out.println(worker.size() + " workers have reached " + meanLoss);
 *   }
 * });
 * }</pre>
 *
 * <p>{@link #run(Body)} is the way to have one, and {@link #builder} takes settings in code.
 *
 * <h2>Sharing values</h2>
 *
 * <p>{@code sum}, {@code mean}, {@code min}, {@code max}, {@code broadcast}, {@code allGather} and
 * {@code barrier} share the program's own values. Every worker must make the same calls in the same
 * order, between steps. All get the same bits, so they can base a decision on the result. Each
 * worker receives every other's value, so these calls suit figures and small arrays, and not
 * models.
 *
 * <p>A worker waits in such a call until all that have not left have come. Those with steps to take
 * go on with their rounds meanwhile. If it has missed one, everyone's next round is a plain average
 * with no option, after which all have the largest step count.
 *
 * <p>An elastic job outlives a death during a call. A restarted worker gets only its own value,
 * with a warning, until its first step has taken it into the job. So does a worker that a signal
 * has taken out of an elastic job.
 *
 * <h2>Threading</h2>
 *
 * <p>A worker is safe for use by several threads, but calls that share values must come in the same
 * order on every worker. Several workers may run in one JVM, each on its own thread.
 *
 * <h2>Failures</h2>
 *
 * <p>A worker whose body returns has finished, and the others go on without it. An exception or a
 * signal is a death instead, and fails the job unless that is {@link Builder#minWorkers elastic}. A
 * failure of the job is a {@link GroupFailureException} that names the rank and the cause. So is a
 * call that differs between workers in its name, type or shape.
 */
public final class Worker extends WorkerCollectives implements AutoCloseable {
  private static final Logger log = Loggers.of(Worker.class);

  private final GroupSettings settings;
  private final Peers peers;
  private final int localRank;
  private final Observers observers;
  private final Listeners listeners = new Listeners();
  private final UnsettledSaves unsettledSaves = new UnsettledSaves();
  private final Multiset<String> loops = ConcurrentHashMultiset.create();
  private final TrainingOps trainingOps;
  private final Collectives collectives;
  private final Stopping stopping;
  private final Lifecycle lifecycle;

  private Worker(GroupSettings settings, @Nullable Function<String, List<String>> allGather) {
    this.settings = settings;
    Lifecycle.makeRoomAt(settings.place());
    registerExchangeOp();
    observers = new Observers(settings);
    try {
      peers = Peers.join(settings, allGather, observers.sinks(listeners));
    } catch (RuntimeException e) {
      runLog().onFailure(String.valueOf(e.getMessage()));
      observers.close();
      throw e;
    }
    localRank = settings.localRank() >= 0 ? settings.localRank() : peers.localRank();
    observers.start(
        peers.runId(),
        peers.isNewcomer(),
        localRank,
        new Observers.Source(
            peers::totals, peers::bytesSent, peers::bytesToOtherHosts, peers::ranks));
    trainingOps = new TrainingOps();
    collectives = new Collectives(peers, settings.rank(), settings.size());
    stopping = new Stopping(peers);
    lifecycle =
        new Lifecycle(
            peers,
            settings.place(),
            stopping,
            this::release,
            reason -> runLog().onLateFailure(settings, reason));
    lifecycle.start();
    if (settings.size() > 1) {
      log.info("Joined as {}, over {}", settings, settings.transport());
    }
  }

  /**
   * Joins the job that the environment describes, runs a program as one of its workers, and closes
   * that. If the body throws, the others hear at once that this worker has died. If it returns,
   * they go on without it. A JVM that exits before either counts as a death.
   *
   * <p>Within the body, {@link #join()} returns this worker, and optimizers use it unless they are
   * given another. What the body throws is thrown on, but for the exception that TensorFlow has
   * made of a failure of the group, which becomes that failure again.
   *
   * @throws IllegalArgumentException if a setting is malformed
   * @throws GroupFailureException if the other workers do not arrive, or the group fails
   * @throws IllegalStateException if it is called within another body
   */
  public static <E extends Exception> void run(Body<E> body) throws E {
    requireNonNull(body, "body");
    join().runBody(body);
  }

  /**
   * Returns the worker that optimizers use unless they are given another. Within {@link
   * #run(Body)}, and on the threads that its body starts, that is the body's. Otherwise it is the
   * process-wide worker: the first call, and the first after that is closed, joins the job that the
   * environment describes.
   *
   * <p>Outside a body, a worker that is closed or whose JVM exits has finished, unless an uncaught
   * exception ends one of its threads within two seconds.
   *
   * @throws IllegalArgumentException if a setting is malformed
   * @throws GroupFailureException if the other workers do not arrive, or differ
   */
  public static Worker join() {
    return CurrentWorker.getOrJoin();
  }

  /**
   * Returns a builder for a worker whose settings are made in code. The environment gives the rest.
   */
  public static Builder builder() {
    return new Builder();
  }

  /** Returns this worker's number, from 0 to {@code size() - 1}. It never changes. */
  public int rank() {
    return settings.rank();
  }

  /** Returns the number of ranks, whether or not each has a worker now. It never changes. */
  public int size() {
    return settings.size();
  }

  /** Returns this worker's number among those on its host, by which it picks a GPU. */
  public int localRank() {
    return localRank;
  }

  /**
   * Returns the ranks that are in the group now, in order: all but those dead, finished or yet to
   * come.
   */
  public List<Integer> ranks() {
    return peers.ranks();
  }

  /** Returns what this worker's rounds have come to so far. */
  public Snapshot snapshot() {
    return Listeners.snapshot(peers.totals(), peers.bytesSent(), peers.bytesToOtherHosts());
  }

  /** Tells a listener of every later round and change of membership. */
  public void addListener(Listener listener) {
    listeners.add(requireNonNull(listener, "listener"));
  }

  /** Stops telling a listener. One that was never added is ignored. */
  public void removeListener(Listener listener) {
    listeners.remove(listener);
  }

  /**
   * Adds a figure such as {@code loss} to the run's log and to its TensorBoard files, at once.
   * Without a log directory it does nothing.
   *
   * @param step should be the optimizer's. After a resume, TensorBoard drops the points that were
   *     lost by their steps, so that each curve stays one line.
   */
  public void logMetric(String name, long step, double value) {
    observers.metric(requireNonNull(name, "name"), step, value);
  }

  /**
   * Leaves every worker with the exact average of all that a session's graph trains, under any
   * optimizer or {@link LocalStep}. Every worker must call it, and waits for the others. It serves
   * a program that has several optimizers, or has kept none at hand.
   *
   * @throws IllegalArgumentException if the graph has no training op of this worker
   * @see Trainable#synchronize
   */
  public void synchronize(Session session) {
    checkArgument(
        trainingOps.existIn(session.graph()),
        "The session's graph has no training op of this worker");
    stopping.onSynchronize(session);
    if (!stopping.hasGoneAlone()) {
      trainingOps.synchronizeAll(session);
    }
  }

  /**
   * Makes SIGTERM and SIGINT stop the training in good order. {@link LocalOptimizer#shouldStop}
   * then turns true on all workers at one step, and the JVM waits until this worker has been
   * closed. Where an elastic job can spare this worker, only its own loop stops.
   *
   * @param limit how long the program gets, from the signal, to reach that step, save and close
   */
  public void stopOnSignal(Duration limit) {
    checkArgument(
        limit.compareTo(Duration.ZERO) > 0, "the limit is %s, but must be positive", limit);
    stopping.enable(limit);
  }

  /**
   * Tells the others that this worker has crashed, so that they do not take it to have finished.
   * Only a program that catches its exceptions, and does not use {@link #run(Body)}, needs this.
   * Call it before {@link #close}, or at once after it.
   */
  public void fail(Throwable cause) {
    lifecycle.fail(requireNonNull(cause, "cause"));
  }

  /**
   * Leaves the job. It first waits, for up to a minute, until the others have finished the rounds
   * that this worker took part in. Closing twice does nothing.
   *
   * <p>If other workers still train, one thread and the control connections stay for up to two
   * seconds, to tell them if an exception then ends this thread. All else is freed at once. Within
   * {@link #run(Body)} the others wait for the end of the body instead.
   */
  @Override
  public void close() {
    lifecycle.close();
  }

  @Override
  public String toString() {
    return "Worker[" + settings + "]";
  }

  RunLog runLog() {
    return observers.runLog();
  }

  Observers observers() {
    return observers;
  }

  /** Returns the way to the other workers for one more training op, if the job has any. */
  Optional<Bridge> openBridge(Graph graph) {
    checkState(!lifecycle.isClosed(), "Rank %s has been closed", rank());
    lifecycle.watchThisThread();
    return peers.openBridge(graph);
  }

  /** Unlike {@link #ranks()}, this is the same on all workers that are at one step. */
  List<Integer> ranksAtLastRound() {
    return peers.ranksAtLastRound();
  }

  Peers peers() {
    return peers;
  }

  boolean isClosed() {
    return lifecycle.isClosed();
  }

  /** Returns whether the program has been told that it will do no more rounds. */
  boolean isOnItsOwn() {
    return stopping.hasGoneAlone() || peers.hasRoundThrown();
  }

  TrainingOps trainingOps() {
    return trainingOps;
  }

  Stopping stopping() {
    return stopping;
  }

  UnsettledSaves unsettledSaves() {
    return unsettledSaves;
  }

  @Override
  Collectives collectives() {
    return collectives;
  }

  /** Returns a name for a training loop, which is the same on workers that build the same ones. */
  String register(String trainingOp) {
    return trainingOp + "#" + loops.add(trainingOp, 1);
  }

  boolean isElastic() {
    return settings.isElastic();
  }

  String run() {
    return peers.runId();
  }

  private <E extends Exception> void runBody(Body<E> body) throws E {
    Runnable leave = CurrentWorker.enter(this);
    lifecycle.beginBody();
    try {
      body.run(this);
    } catch (TensorFlowException | CompletionException e) {
      RuntimeException thrown =
          GroupFailureException.of(e).map(RuntimeException.class::cast).orElse(e);
      endBodyAfter(thrown);
      throw thrown;
    } catch (Throwable thrown) {
      endBodyAfter(thrown);
      throw thrown;
    } finally {
      leave.run();
    }
    lifecycle.endBody(null);
  }

  private void endBodyAfter(Throwable thrown) {
    try {
      lifecycle.endBody(thrown);
    } catch (RuntimeException e) {
      thrown.addSuppressed(e);
    }
  }

  private void release() {
    unsettledSaves.settleBeforeClose();
    peers.sayGoodbye();
    runLog().end(snapshot().bytesSent());
    observers.close();
  }

  /** A graph that a distributed job has written holds the op, and can be imported only with it. */
  private static void registerExchangeOp() {
    try {
      Exchange.register();
    } catch (LinkageError | IllegalStateException e) {
      // A program that needs the op is told why it is missing when it builds its training op.
    }
  }

  /**
   * The program of one worker.
   *
   * @param <E> the checked exception that it may throw
   */
  @FunctionalInterface
  public interface Body<E extends Exception> {
    /** Does all of this worker's part. */
    void run(Worker worker) throws E;
  }

  /**
   * Is told how a run goes. It is called on a thread of Flotilla's or TensorFlow's while training
   * waits, so it should be quick and must not run the session. What it throws is logged.
   */
  public interface Listener {
    /** Is called after each round. */
    default void onRound(Round round) {}

    /**
     * Is called after the first round that follows a death, a rejoin or a goodbye.
     *
     * @param generation rises whenever the survivors have agreed on a new group
     * @param ranks the workers that are in it now
     */
    default void onMembershipChange(int generation, List<Integer> ranks) {}
  }

  /**
   * Sets a worker up in code. Each method overrides the {@code FLOTILLA_*} variable of the same
   * name, and a bad value is refused by {@link #run} or {@link #join()} at the latest. A builder is
   * for one thread.
   *
   * <pre>{@code
   * Worker.builder()
   *     .timeout(Duration.ofSeconds(30))
   *     .minWorkers(2)
   *     .logDir(Path.of("runs/first"))
   *     .run(worker -> System.out.println("This is rank " + worker.rank()));
   * }</pre>
   */
  public static final class Builder {
    private final Map<String, String> values = new HashMap<>();
    private final Map<String, String> options = new LinkedHashMap<>();
    private @Nullable Function<String, List<String>> allGather;

    private Builder() {}

    /** Sets this worker's rank. The size must then be set too. */
    public Builder rank(int rank) {
      checkArgument(rank >= 0, "rank is %s, but must not be negative", rank);
      return set("FLOTILLA_RANK", rank);
    }

    /** Sets the number of workers, from 1 to 512. */
    public Builder size(int size) {
      checkArgument(size >= 1, "size is %s, but must be at least 1", size);
      return set("FLOTILLA_SIZE", size);
    }

    /** Sets this worker's number among those on its host. */
    public Builder localRank(int localRank) {
      return set("FLOTILLA_LOCAL_RANK", localRank);
    }

    /** Sets the {@code host:port} at which rank 0 listens. More may follow, after commas. */
    public Builder rendezvous(String addresses) {
      return set("FLOTILLA_RENDEZVOUS", addresses);
    }

    /**
     * Meets by way of a launcher's own collective, in place of a rendezvous address.
     *
     * @param allGather gives every worker a string and returns all of them, in any order, as
     *     Spark's {@code BarrierTaskContext.allGather} does. It is called once.
     */
    public Builder allGather(Function<String, List<String>> allGather) {
      this.allGather = requireNonNull(allGather, "allGather");
      return this;
    }

    /** Sets a name that keeps the workers of other jobs out. */
    public Builder jobId(String jobId) {
      return set("FLOTILLA_JOB_ID", jobId);
    }

    /**
     * Picks {@code aeron} (the default), {@code aeron-udp}, {@code tcp}, {@code memory} or your
     * own.
     */
    public Builder transport(String name) {
      return set("FLOTILLA_TRANSPORT", name);
    }

    /** Sets one of the transport's options. Those set in code replace all of the environment's. */
    public Builder transportOption(String key, String value) {
      options.put(key, value);
      return set(
          "FLOTILLA_TRANSPORT_OPTIONS", Joiner.on(',').withKeyValueSeparator('=').join(options));
    }

    /** Sets how long a silent peer counts as alive. The default is 10 seconds. */
    public Builder timeout(Duration timeout) {
      return set("FLOTILLA_TIMEOUT", timeout);
    }

    /** Sets how long to wait for the others to start. The default is six timeouts. */
    public Builder joinTimeout(Duration joinTimeout) {
      return set("FLOTILLA_JOIN_TIMEOUT", joinTimeout);
    }

    /**
     * Fails the job if a worker that is alive keeps a round waiting for longer. The default is
     * never.
     */
    public Builder lateLimit(Duration lateLimit) {
      return set("FLOTILLA_LATE_LIMIT", lateLimit);
    }

    /** Lets the job outlive deaths while this many workers remain, and take restarted ones back. */
    public Builder minWorkers(int minWorkers) {
      return set("FLOTILLA_MIN_WORKERS", minWorkers);
    }

    /**
     * Lets the job begin once this many workers are there, rank 0 among them. The others join
     * whenever they come. It is also the default of {@link #minWorkers}.
     */
    public Builder startWorkers(int startWorkers) {
      return set("FLOTILLA_START_WORKERS", startWorkers);
    }

    /**
     * Sets the secret that workers must know to join, and under which data between hosts is sealed.
     */
    public Builder secret(String secret) {
      return set("FLOTILLA_SECRET", secret);
    }

    /** Allows listening beyond loopback with no secret, so that anyone on the network can join. */
    public Builder trustedNetwork(boolean trusted) {
      return set("FLOTILLA_TRUSTED_NETWORK", trusted);
    }

    /**
     * Picks the interface to listen on ({@code FLOTILLA_INTERFACE}), by name, subnet or address.
     */
    public Builder networkInterface(String nameOrSubnet) {
      return set("FLOTILLA_INTERFACE", nameOrSubnet);
    }

    /**
     * Sets the host by which peers reach this worker, where that is not the address it listens on.
     */
    public Builder advertise(String host) {
      return set("FLOTILLA_ADVERTISE", host);
    }

    /** Keeps every port that this worker listens on within a range, both ends included. */
    public Builder ports(int first, int last) {
      return set("FLOTILLA_PORTS", first + "-" + last);
    }

    /**
     * Writes this worker's rounds and metrics to a local or mounted directory, as JSON lines and
     * for TensorBoard.
     */
    public Builder logDir(Path directory) {
      checkArgument(
          Locations.isLocal(directory),
          "The log directory is %s, but must be local or mounted, because logs grow line by line",
          directory.toUri());
      return set("FLOTILLA_LOG_DIR", directory);
    }

    /**
     * Joins the job with these settings, runs a program as the new worker, and closes that. If the
     * body throws, the others hear at once that this worker has died. Several may run in one JVM,
     * each on its own thread.
     *
     * @see Worker#run(Body)
     */
    public <E extends Exception> void run(Body<E> body) throws E {
      requireNonNull(body, "body");
      join().runBody(body);
    }

    /**
     * Waits for the other workers, and returns a new worker that the caller must close.
     *
     * @throws IllegalArgumentException if a setting is malformed
     * @throws GroupFailureException if the other workers do not arrive, or differ
     */
    public Worker join() {
      return new Worker(new GroupSettings(values), allGather);
    }

    private Builder set(String variable, Object value) {
      requireNonNull(value, variable);
      values.put(
          variable, value instanceof Duration time ? time.toMillis() + "ms" : value.toString());
      return this;
    }
  }
}
